#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "client/fetch/body.h"
#include "client/fetch/document.h"
#include "client/fetch/planner.h"
#include "client/fetch/transfer.h"

namespace circus {

// Carries out one Ask: makes the request, finds out what kind of answer it is, takes that into the
// local copy, and gives up on a server that makes no progress. Destroy it only when finished().
class AskExchange final : private Transfer::Receiver {
 public:
  // `on_end` is called when the response is over; the last pieces may still be with the local copy.
  // `notify` may be null.
  AskExchange(Engine& engine, LocalCopy& copy, Ask ask, Duration stall_timeout, Notify notify,
              std::function<void()> on_end);

  // Stops receiving. What has arrived is still stored.
  void cut();
  [[nodiscard]] bool finished() const { return !transfer_ && (!body_ || body_->intake().idle()); }
  // Call once, when finished.
  [[nodiscard]] Report take_report();

  [[nodiscard]] const Ask& ask() const { return ask_; }
  [[nodiscard]] uint64_t received_bytes() const { return body_ ? body_->received_bytes() : 0; }
  // Whether it is we who hold it up, for the disk or the rate limit.
  [[nodiscard]] bool held_up() const { return transfer_ && transfer_->paused(); }
  // From the request to the head of its response.
  [[nodiscard]] const std::optional<Duration>& latency() const { return latency_; }
  // Adds what only this exchange knows.
  void describe(DownloadStatus& status) const;

 private:
  bool on_head(const ReceivedHead& head) override;
  bool on_body(std::string_view bytes) override;
  void on_end(std::optional<Setback> setback) override;
  void take_whole_plain(const PlainOffer& offer);
  // Why this answer cannot be the file, if so.
  [[nodiscard]] std::optional<Setback> objection_to(const PlainOffer& offer) const;
  void take_range(const ReceivedHead& head);
  void start_tick();
  void tick();
  [[nodiscard]] bool should_widen() const;
  void try_a_range();
  void give_up_after(Duration time);

  Engine& engine_;
  LocalCopy& copy_;
  const Ask ask_;
  const Duration stall_timeout_;
  const Notify notify_;
  const std::function<void()> on_end_;

  Report report_;
  std::unique_ptr<Body> body_;
  std::optional<RefusedResponse> refusal_;
  StallWatch stall_{stall_timeout_};
  Duration silent_{};  // Since the last headway, however small. Counted in ticks.
  const Instant started_ = Clock::now();
  std::optional<Duration> latency_;
  Duration unhindered_{};  // For how long the body has been coming without our holding it up.
  // A link may be good for one request only, so this one goes on until another has been answered.
  std::optional<Document> range_trial_;
  bool ranges_work_ = false;
  Duration tick_{};  // The length of the one that runs.
  Timer ticker_;
  std::optional<Transfer> transfer_;
};

}  // namespace circus
