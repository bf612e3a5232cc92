#pragma once

#include <functional>
#include <optional>

#include "client/fetch/stall_timer.h"
#include "client/fetch/transfer.h"
#include "proto/swarm_frames.h"

namespace circus {

// One POST whose response is a stream of swarm frames. The rate limit does not hold it up.
class FrameFeed final : private Transfer::Receiver {
 public:
  // How long the response may take to start, and then to bring each whole frame.
  struct Timeouts {
    Duration answer;
    Duration frame;
  };
  // `on_frame` returns whether to go on. Neither it nor `wake` may make or destroy a transfer.
  // `wake` is called for each piece of the response and at its end, and must only start a timer.
  FrameFeed(Engine& engine, OutgoingRequest request, Timeouts timeouts,
            std::function<bool(SwarmFrame)> on_frame, std::function<void()> wake);

  void set_frame_timeout(Duration timeout);

  [[nodiscard]] bool ended() const { return !transfer_; }
  // The HTTP status, or 0 before there is one.
  [[nodiscard]] int status() const { return status_; }
  // Why it failed. A response that just ended, or that `on_frame` stopped, has none.
  [[nodiscard]] const std::optional<Setback>& setback() const { return setback_; }

 private:
  bool on_head(const ReceivedHead& head) override;
  bool on_body(std::string_view bytes) override;
  void on_end(std::optional<Setback> setback) override;
  void on_stall();

  const std::function<bool(SwarmFrame)> on_frame_;
  const std::function<void()> wake_;
  Duration frame_timeout_;
  int status_ = 0;
  std::optional<RefusedResponse> refusal_;
  FrameDecoder decoder_;
  StallTimer stall_timer_;
  std::optional<Setback> setback_;
  std::optional<Transfer> transfer_;
};

}  // namespace circus
