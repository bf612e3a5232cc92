#pragma once

#include <functional>
#include <optional>
#include <string>

#include "client/fetch/retry_policy.h"
#include "client/fetch/stall_timer.h"
#include "client/fetch/transfer.h"

namespace circus {

// A response that is kept in memory: a listing, a checksum file, a batch of small files.
// It starts when made, and may be destroyed at any time, also from inside `on_done`.
class Document final : private Transfer::Receiver {
 public:
  struct Rules {
    size_t max_bytes = 0;
    Duration stall_timeout{};
    RetryLimits retry;
    // If set and false for a head with status 200, the body is not fetched.
    std::function<bool(const ReceivedHead&)> wants_body;
    bool announces_silence = false;  // For when nothing else tells the user of a wait.
  };
  struct Reply {
    ReceivedHead head;               // Of status 0 if none came.
    std::string body;                // After a setback, as much as came with status 200.
    std::optional<Setback> setback;  // The last one.
  };

  // `notify` takes a line for the user about each retry.
  Document(Engine& engine, OutgoingRequest request, Rules rules,
           std::function<void(const std::string&)> notify, std::function<void(Reply)> on_done);

  // Calls `on_done` now, with what has come and Fault::kCancelled.
  void cut();
  [[nodiscard]] size_t received_bytes() const { return reply_.body.size(); }

 private:
  void start();
  void expect_more();
  bool on_head(const ReceivedHead& head) override;
  bool on_body(std::string_view bytes) override;
  void on_end(std::optional<Setback> setback) override;

  Engine& engine_;
  OutgoingRequest request_;
  const Rules rules_;
  const std::function<void(const std::string&)> notify_;
  std::function<void(Reply)> on_done_;

  RetryPolicy retries_;
  Reply reply_;
  std::optional<RefusedResponse> refusal_;
  StallTimer stall_timer_;
  Timer retry_timer_;
  Timer silence_timer_;
  std::optional<Transfer> transfer_;
};

}  // namespace circus
