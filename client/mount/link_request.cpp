#include "client/mount/link_request.h"

#include <utility>

#include "common/units.h"

namespace circus {
namespace {

// Leaves a call the time for a second try, on a new connection.
Duration max_silence(const Link& link) { return link.timeout() / 2; }

}  // namespace

LinkRequest::LinkRequest(Link& link, OutgoingRequest request, Handlers handlers)
    : link_(link),
      handlers_(std::move(handlers)),
      method_(request.method),
      link_was_quiet_(link.note_start()),
      silence_timer_(link.engine(), [this] { check_silence(); }) {
  request.headers.push_back(link.affinity_header());
  request.new_connection = link.lost_since().has_value();
  transfer_.emplace(link.engine(), std::move(request), static_cast<Receiver&>(*this));
  silence_timer_.start(max_silence(link));
}

LinkRequest::~LinkRequest() {
  if (transfer_) link_.note_end(std::nullopt);
}

bool LinkRequest::on_head(const ReceivedHead& head) {
  last_progress_ = Clock::now();
  link_.note_answer();
  if (head.status != 200) {
    refusal_head_ = head;
    return true;
  }
  link_.window().note_delay(last_progress_ - started_, link_was_quiet_);
  setback_ = handlers_.on_head(head);
  return !setback_;
}

bool LinkRequest::on_body(std::string_view bytes) {
  if (refusal_head_) {
    refusal_body_ += bytes.substr(0, kMaxCauseBytes);
    return refusal_body_.size() < kMaxCauseBytes;
  }
  const auto progressed = handlers_.on_body(bytes);
  if (!progressed) setback_ = progressed.error();
  if (progressed.value_or(false)) last_progress_ = Clock::now();
  return !setback_;
}

void LinkRequest::on_end(std::optional<Setback> setback) {
  if (refusal_head_) setback = refusal(method_, *refusal_head_, refusal_body_);
  if (setback_) setback = setback_;
  transfer_.reset();
  silence_timer_.cancel();
  link_.note_end(setback);
  std::exchange(handlers_.on_end, nullptr)(std::move(setback));
}

void LinkRequest::check_silence() {
  if (transfer_->paused()) last_progress_ = Clock::now();
  const Duration left = last_progress_ + max_silence(link_) - Clock::now();
  if (left > Duration{}) return silence_timer_.start(left);
  on_end(Setback{.error = {Fault::kNetwork, "no answer from the server for " +
                                                format_duration(max_silence(link_))}});
}

}  // namespace circus
