#pragma once

#include <tl/expected.hpp>

#include <functional>
#include <optional>

#include "client/fetch/transfer.h"
#include "client/mount/link.h"

namespace circus {

// One request over a link. It gives up when the server falls silent, turns a refusal into a
// setback, and tells the link what it saw. Destroying it cuts it, with no further call.
class LinkRequest final : private Transfer::Receiver {
 public:
  struct Handlers {
    // For a response with status 200.
    std::function<std::optional<Setback>(const ReceivedHead&)> on_head;
    // Gives whether the bytes show that the server is getting on.
    std::function<tl::expected<bool, Setback>(std::string_view)> on_body;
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
  void check_silence();

  Link& link_;
  Handlers handlers_;
  const OutgoingRequest::Method method_;
  const bool link_was_quiet_;
  const Instant started_ = Clock::now();
  Instant last_progress_ = started_;
  Timer silence_timer_;
  std::optional<Transfer> transfer_;
  std::optional<ReceivedHead> refusal_head_;
  std::string refusal_body_;
  std::optional<Setback> setback_;
};

}  // namespace circus
