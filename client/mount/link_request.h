#pragma once

#include <functional>
#include <optional>

#include "client/fetch/stall_timer.h"
#include "client/fetch/transfer.h"
#include "client/mount/link.h"

namespace circus {

// One request over a link. It gives up on a server that is silent or trickles, turns a refusal into
// a setback, and tells the link what it saw. Destroying it cuts it, with no further call.
class LinkRequest final : private Transfer::Receiver {
 public:
  struct Handlers {
    // For a response with status 200.
    std::function<std::optional<Setback>(const ReceivedHead&)> on_head;
    // Tells the timer how far the bytes show that the server is getting on.
    std::function<std::optional<Setback>(std::string_view, StallTimer&)> on_body;
    // The last call, which alone may destroy a request.
    std::function<void(std::optional<Setback>)> on_end;
  };

  LinkRequest(Link& link, OutgoingRequest request, Handlers handlers);
  LinkRequest(const LinkRequest&) = delete;
  LinkRequest& operator=(const LinkRequest&) = delete;
  ~LinkRequest();

 private:
  bool on_head(const ReceivedHead& head) override;
  bool on_body(std::string_view bytes) override;
  void on_end(std::optional<Setback> setback) override;
  void on_stall();
  void end(std::optional<Setback> setback, Instant stuck_since);

  Link& link_;
  Handlers handlers_;
  const OutgoingRequest::Method method_;
  const bool link_was_quiet_;
  const Instant started_ = Clock::now();
  bool answered_ = false;
  StallTimer stall_timer_;
  std::optional<Transfer> transfer_;
  std::optional<RefusedResponse> refusal_;
  std::optional<Setback> setback_;
};

}  // namespace circus
