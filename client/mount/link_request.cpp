#include "client/mount/link_request.h"

#include <utility>

namespace circus {
namespace {

// Leaves a call the time for a second try, on a new connection.
Duration stall_timeout(const Link& link) { return link.timeout() / 2; }

}  // namespace

LinkRequest::LinkRequest(Link& link, OutgoingRequest request, Handlers handlers)
    : link_(link),
      handlers_(std::move(handlers)),
      method_(request.method),
      link_was_quiet_(link.note_start()),
      stall_timer_(
          link.engine(), stall_timeout(link), [this] { on_stall(); },
          [this] { return transfer_->paused(); }) {
  request.headers.push_back(link.affinity_header());
  request.stall_timeout = stall_timer_.timeout();
  request.new_connection = link.outage().ongoing();
  transfer_.emplace(link.engine(), std::move(request), static_cast<Receiver&>(*this));
}

LinkRequest::~LinkRequest() {
  if (transfer_) link_.note_end(std::nullopt, Clock::now());
}

bool LinkRequest::on_head(const ReceivedHead& head) {
  answered_ = true;
  stall_timer_.note_progress();
  link_.note_answer();
  if (head.status != 200) {
    refusal_.emplace(method_, head);
    return true;
  }
  link_.window().note_delay(Clock::now() - started_, link_was_quiet_);
  setback_ = handlers_.on_head(head);
  return !setback_;
}

bool LinkRequest::on_body(std::string_view bytes) {
  if (refusal_) return refusal_->take_body(bytes);
  setback_ = handlers_.on_body(bytes, stall_timer_);
  return !setback_;
}

void LinkRequest::on_end(std::optional<Setback> setback) {
  end(std::move(setback), answered_ ? Clock::now() : started_);
}

void LinkRequest::on_stall() {
  end(stall_setback(answered_, stall_timer_.timeout()), Clock::now() - stall_timer_.timeout());
}

void LinkRequest::end(std::optional<Setback> setback, Instant stuck_since) {
  if (refusal_) setback = refusal_->setback();
  if (setback_) setback = setback_;
  transfer_.reset();
  stall_timer_.cancel();
  link_.note_end(setback, stuck_since);
  std::exchange(handlers_.on_end, nullptr)(std::move(setback));
}

}  // namespace circus
