#include "client/fetch/transfer.h"

#include <algorithm>
#include <new>
#include <utility>

#include "client/fetch/curl_request.h"
#include "client/fetch/curl_response.h"
#include "proto/text.h"

namespace circus {
namespace {

constexpr int kMaxRedirects = 20;
// A redirect's body is read only to keep its connection.
constexpr size_t kMaxSkippedBytes = 64 * kKiB;
// Going through a head takes libcurl the square of its length.
constexpr size_t kMaxHeadLines = 1000;

Setback lasting_setback(std::string cause) {
  return {.error = {Fault::kServer, std::move(cause)}, .may_pass = false};
}

}  // namespace

HeadWatch::HeadWatch(Engine& engine, std::string url,
                     std::function<bool(const ReceivedHead&)> allows)
    : engine_(engine), url_(std::move(url)), allows_(std::move(allows)) {
  engine_.watches_.push_back(this);
}

HeadWatch::~HeadWatch() { std::erase(engine_.watches_, this); }

Transfer::Transfer(Engine& engine, OutgoingRequest request, Receiver& receiver)
    : engine_(engine), receiver_(receiver), request_(std::move(request)), easy_(curl_easy_init()) {
  if (easy_ == nullptr) throw std::bad_alloc();
  start();
}

Transfer::~Transfer() {
  detach();
  curl_easy_cleanup(easy_);
  curl_slist_free_all(headers_);
}

void Transfer::start() {
  static_assert(sizeof error_text_ >= CURL_ERROR_SIZE);
  void* const self = this;
  curl_easy_setopt(easy_, CURLOPT_PRIVATE, self);
  curl_easy_setopt(easy_, CURLOPT_HEADERFUNCTION, &on_head_line);
  curl_easy_setopt(easy_, CURLOPT_HEADERDATA, self);
  curl_easy_setopt(easy_, CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
  curl_easy_setopt(easy_, CURLOPT_WRITEFUNCTION, &on_write);
  curl_easy_setopt(easy_, CURLOPT_WRITEDATA, self);
  curl_easy_setopt(easy_, CURLOPT_ERRORBUFFER, error_text_.data());
  headers_ = set_up_request(easy_, request_, engine_.options_);
  engine_.add_handle(easy_);
  attached_ = true;
}

std::optional<std::string> Transfer::location() const {
  if (request_.method == OutgoingRequest::Method::kPost) return std::nullopt;
  return redirect_location(easy_);
}

// libcurl could do this, but it would take the user's headers along to any host.
std::optional<Setback> Transfer::follow(std::string_view location) {
  if (++redirects_ > kMaxRedirects) {
    return lasting_setback("gave up after " + std::to_string(kMaxRedirects) + " redirects");
  }
  const auto next = Url::parse(request_.url).value_or(Url{}).resolve(location);
  if (!next) {
    return lasting_setback("cannot follow a redirect: " + one_line_cause(next.error().message));
  }
  request_.url = next->full;
  skipped_bytes_ = head_lines_ = 0;
  head_is_whole_ = false;
  detach();
  curl_easy_reset(easy_);
  curl_slist_free_all(std::exchange(headers_, nullptr));
  start();
  return std::nullopt;
}

size_t Transfer::on_head_line(char* bytes, size_t, size_t size, void* self) noexcept {
  Transfer& transfer = *static_cast<Transfer*>(self);
  if (trim({bytes, size}).empty() && response_status(transfer.easy_) >= 200) {
    transfer.head_is_whole_ = true;
  }
  return ++transfer.head_lines_ > kMaxHeadLines ? CURL_WRITEFUNC_ERROR : size;
}

size_t Transfer::on_write(char* bytes, size_t, size_t size, void* self) noexcept {
  Transfer& transfer = *static_cast<Transfer*>(self);
  if (!transfer.head_delivered_ && transfer.location()) {
    transfer.skipped_bytes_ += size;
    return transfer.skipped_bytes_ > kMaxSkippedBytes ? CURL_WRITEFUNC_ERROR : size;
  }
  if (!transfer.head_delivered_) transfer.deliver_head();
  if (!transfer.stopped_) {
    if (transfer.request_.carries_file_data && !transfer.engine_.admit(size)) {
      if (!std::exchange(transfer.paused_, true)) transfer.engine_.paused_.push_back(&transfer);
      return CURL_WRITEFUNC_PAUSE;
    }
    transfer.stopped_ = !transfer.receiver_.on_body({bytes, size});
  }
  return transfer.stopped_ ? CURL_WRITEFUNC_ERROR : size;
}

void Transfer::deliver_head() {
  head_delivered_ = true;
  const ReceivedHead head = received_head(easy_, request_.url);
  const auto objects = [&](const HeadWatch* watch) {
    return watch->url_ == first_url_ && !watch->allows_(head);
  };
  stopped_ = std::ranges::any_of(engine_.watches_, objects) || !receiver_.on_head(head);
}

void Transfer::resume() {
  paused_ = false;
  // This delivers what libcurl held back, and only its result tells if the receiver stopped there.
  if (const CURLcode code = curl_easy_pause(easy_, CURLPAUSE_CONT); code != CURLE_OK) end(code);
}

void Transfer::detach() {
  if (std::exchange(paused_, false)) std::erase(engine_.paused_, this);
  // Some versions of libcurl take a second removal for an error.
  if (std::exchange(attached_, false)) engine_.remove_handle(easy_);
}

void Transfer::end(int curl_code) {
  auto code = static_cast<CURLcode>(curl_code);
  // libcurl takes a connection that closes inside the head for a whole response with no body.
  if (code == CURLE_OK && !head_is_whole_) code = CURLE_PARTIAL_FILE;
  const bool answered = code == CURLE_OK || skipped_bytes_ > 0;

  std::optional<Setback> setback;
  if (head_lines_ > kMaxHeadLines) {
    setback =
        lasting_setback("the answer has more than " + std::to_string(kMaxHeadLines) + " headers");
  } else if (const auto next = answered && !head_delivered_ ? location() : std::nullopt) {
    setback = follow(*next);
    if (!setback) return;
  } else if (code != CURLE_OK && !stopped_) {
    setback = curl_setback(easy_, code, error_text_.data(), !engine_.options_.ca_file.empty());
  } else if (!head_delivered_) {
    deliver_head();
  }
  detach();
  receiver_.on_end(std::move(setback));
}

}  // namespace circus
