#include "client/fetch/exchange.h"

#include "client/fetch/block_body.h"
#include "client/fetch/plain_body.h"
#include "common/units.h"

namespace circus {
namespace {

constexpr Duration kTick = 100ms;
constexpr Duration kQuietBeforeNotice = 5s;

HttpRequest::Method method_of(const Ask& ask) {
  if (ask.kind == Ask::Kind::kWant) return HttpRequest::Method::kPost;
  return ask.kind == Ask::Kind::kHead ? HttpRequest::Method::kHead : HttpRequest::Method::kGet;
}

HttpRequest request_for(const Ask& ask) {
  const std::string type(kBlockStreamType);
  HttpRequest request{method_of(ask), ask.url, {"Accept: " + type + ", */*;q=0.1"}};
  if (ask.kind == Ask::Kind::kWant) {
    request.headers.push_back("Content-Type: " + type);
    request.body = encode_frame(ask.want);
  }
  return request;
}

}  // namespace

Exchange::Exchange(Engine& engine, LocalCopy& copy, Ask ask, Duration stall_timeout, Notify notify,
                   std::function<void()> on_end)
    : engine_(engine),
      copy_(copy),
      ask_(std::move(ask)),
      stall_timeout_(stall_timeout),
      notify_(std::move(notify)),
      on_end_(std::move(on_end)),
      ticker_(engine, [this] { tick(); }) {
  transfer_.emplace(engine, request_for(ask_), static_cast<Receiver&>(*this));
  ticker_.start(kTick);
}

bool Exchange::on_head(const ResponseHead& head) {
  report_.answered = true;
  quiet_ = {};
  if (head.status != 200) {
    error_head_ = head;
    return true;
  }
  const bool is_circus = head.media_type == kBlockStreamType;
  if (is_circus) report_.circus_url = head.url;
  if (ask_.kind == Ask::Kind::kHead || (is_circus && ask_.kind == Ask::Kind::kLook)) return false;

  if (is_circus) {
    body_ = std::make_unique<BlockBody>(engine_.buffers(), copy_, ask_);
  } else if (ask_.accept_plain) {
    body_ = std::make_unique<PlainBody>(engine_.buffers(), copy_, head);
  } else {
    report_.setback = {
        .error = {Fault::kServer, "something other than the Circus server answered"}};
  }
  return body_ != nullptr;
}

bool Exchange::on_body(std::string_view bytes) {
  if (error_head_) {
    error_body_ += bytes.substr(0, kMaxCauseBytes);
    return error_body_.size() < kMaxCauseBytes;
  }
  const auto progressed = body_->take(bytes);
  if (!progressed) report_.setback = progressed.error();
  if (progressed.value_or(false)) quiet_ = {};
  return progressed.has_value();
}

void Exchange::on_end(std::optional<Setback> setback) {
  if (error_head_) setback = refusal(method_of(ask_), *error_head_, error_body_);
  if (!report_.setback) report_.setback = std::move(setback);
  if (!report_.setback && body_) report_.setback = body_->end();
  cut();
  on_end_();
}

void Exchange::cut() {
  transfer_.reset();
  ticker_.cancel();
  if (body_) body_->intake().close();
}

void Exchange::tick() {
  ticker_.start(kTick);
  if (body_) body_->intake().flush();
  if (transfer_->paused()) return;
  quiet_ += kTick;
  if (quiet_ > stall_timeout_) {
    const char* const what = report_.answered ? "no progress" : "no answer";
    on_end(Setback{.error = {Fault::kNetwork,
                             what + (" from the server for " + format_duration(stall_timeout_))}});
  } else if (quiet_ == kQuietBeforeNotice && stall_timeout_ > quiet_) {
    notify_("the server is silent; waiting up to " + format_duration(stall_timeout_ - quiet_) +
            " more");
  }
}

Report Exchange::take_report() {
  if (body_) body_->fill_in(report_);
  return std::move(report_);
}

void Exchange::describe(DownloadStatus& status) const {
  if (body_) body_->describe(status);
}

}  // namespace circus
