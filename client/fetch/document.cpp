#include "client/fetch/document.h"

#include <random>
#include <utility>

#include "common/units.h"

namespace circus {

Document::Document(Engine& engine, OutgoingRequest request, Rules rules,
                   std::function<void(const std::string&)> notify,
                   std::function<void(Reply)> on_done)
    : engine_(engine),
      request_(std::move(request)),
      rules_(std::move(rules)),
      notify_(std::move(notify)),
      on_done_(std::move(on_done)),
      retries_(rules_.retry, std::random_device()()),
      stall_timer_(
          engine, rules_.stall_timeout,
          [this] { on_end(stall_setback(reply_.head.status != 0, rules_.stall_timeout)); },
          [this] { return transfer_->paused(); }),
      retry_timer_(engine, [this] { start(); }),
      silence_timer_(engine, [this] {
        notify_(silence_notice(rules_.stall_timeout - kSilenceBeforeNotice));
      }) {
  request_.stall_timeout = rules_.stall_timeout;
  start();
}

void Document::start() {
  reply_ = {};
  refusal_.reset();
  stall_timer_.restart(rules_.stall_timeout);
  transfer_.emplace(engine_, request_, static_cast<Receiver&>(*this));
  expect_more();
}

void Document::expect_more() {
  if (rules_.announces_silence && rules_.stall_timeout > kSilenceBeforeNotice) {
    silence_timer_.start(kSilenceBeforeNotice);
  }
}

void Document::cut() {
  retry_timer_.cancel();
  reply_.setback = {.error = {Fault::kCancelled, "interrupted"}, .may_pass = false};
  on_end(std::nullopt);
}

bool Document::on_head(const ReceivedHead& head) {
  retries_.note_answer();
  stall_timer_.note_progress();
  expect_more();
  reply_.head = head;
  if (head.status != 200) refusal_.emplace(request_.method, head);
  return refusal_ || !rules_.wants_body || rules_.wants_body(head);
}

bool Document::on_body(std::string_view bytes) {
  if (refusal_) return refusal_->take_body(bytes);
  reply_.body += bytes;
  stall_timer_.note_bytes(bytes.size());
  expect_more();
  if (reply_.body.size() <= rules_.max_bytes) return true;
  reply_.setback = {
      .error = {Fault::kServer, "it is larger than the limit of " + format_bytes(rules_.max_bytes)},
      .may_pass = false};
  return false;
}

void Document::on_end(std::optional<Setback> setback) {
  transfer_.reset();
  stall_timer_.cancel();
  silence_timer_.cancel();
  if (refusal_) setback = refusal_->setback();
  if (!reply_.setback) reply_.setback = std::move(setback);
  if (reply_.setback && reply_.setback->may_pass) {
    if (const auto delay = retries_.next_delay(reply_.setback->retry_after)) {
      notify_(retry_notice(*reply_.setback, *delay));
      return retry_timer_.start(*delay);
    }
  }
  std::exchange(on_done_, nullptr)(std::move(reply_));
}

}  // namespace circus
