#include "client/fetch/transfer.h"

#include <curl/curl.h>

#include <algorithm>
#include <new>
#include <utility>

#include "common/error.h"
#include "proto/text.h"

namespace circus {
namespace {

constexpr long kMaxRedirects = 20;
constexpr uint64_t kMinReceiveBytes = 16 * kKiB;
constexpr uint64_t kMaxReceiveBytes = 512 * kKiB;
constexpr uint64_t kLimitedReceivesPerSecond = 100;
constexpr curl_off_t kMaxRetryAfterSeconds = 366L * 24 * 3600;
// In effect none: libcurl takes 0 for five minutes.
constexpr long kConnectTimeoutSeconds = 24L * 3600;

template <typename T>
T info(CURL* easy, CURLINFO what) {
  T value{};
  curl_easy_getinfo(easy, what, &value);
  return value;
}

std::string_view text_info(CURL* easy, CURLINFO what) {
  const char* const text = info<char*>(easy, what);
  return text != nullptr ? text : "";
}

uint64_t receive_bytes(uint64_t max_bytes_per_second) {
  if (max_bytes_per_second == 0) return kMaxReceiveBytes;
  return std::clamp(max_bytes_per_second / kLimitedReceivesPerSecond, kMinReceiveBytes,
                    kMaxReceiveBytes);
}

}  // namespace

Transfer::Transfer(Engine& engine, const HttpRequest& request, Receiver& receiver)
    : engine_(engine), receiver_(receiver), easy_(curl_easy_init()) {
  if (easy_ == nullptr) throw std::bad_alloc();
  configure(request);
  curl_multi_add_handle(engine_.multi_, easy_);
}

Transfer::~Transfer() {
  detach();
  curl_easy_cleanup(easy_);
  curl_slist_free_all(headers_);
}

void Transfer::configure(const HttpRequest& request) {
  static_assert(sizeof error_text_ >= CURL_ERROR_SIZE);
  const auto set = [this](CURLoption option, auto value) {
    curl_easy_setopt(easy_, option, value);
  };
  set(CURLOPT_PRIVATE, this);
  set(CURLOPT_WRITEFUNCTION, &on_write);
  set(CURLOPT_WRITEDATA, this);
  set(CURLOPT_ERRORBUFFER, error_text_.data());
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_QUICK_EXIT, 1L);  // Or cutting a transfer would wait for its name look-up.
  set(CURLOPT_CONNECTTIMEOUT, kConnectTimeoutSeconds);
  set(CURLOPT_BUFFERSIZE, static_cast<long>(receive_bytes(engine_.options_.max_bytes_per_second)));

  set(CURLOPT_URL, request.url.c_str());
  set(CURLOPT_PROTOCOLS_STR, "http,https");
  // A paused HTTP/2 stream goes on piling up in memory, and parallel ones share a connection.
  set(CURLOPT_HTTP_VERSION, static_cast<long>(CURL_HTTP_VERSION_1_1));
  set(CURLOPT_USERAGENT, "circus-get/" CIRCUS_VERSION);
  set(CURLOPT_FILETIME, 1L);
  if (!engine_.options_.ca_file.empty()) {
    set(CURLOPT_CAINFO, engine_.options_.ca_file.c_str());
    set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  }

  for (const std::string& line : request.headers) {
    headers_ = curl_slist_append(headers_, line.c_str());
  }
  if (request.method == HttpRequest::Method::kPost) {
    headers_ = curl_slist_append(headers_, "Expect:");
    set(CURLOPT_POSTFIELDSIZE, static_cast<long>(request.body.size()));
    set(CURLOPT_COPYPOSTFIELDS, request.body.data());
  } else {
    set(CURLOPT_NOBODY, request.method == HttpRequest::Method::kHead ? 1L : 0L);
    set(CURLOPT_FOLLOWLOCATION, 1L);
    set(CURLOPT_MAXREDIRS, kMaxRedirects);
  }
  set(CURLOPT_HTTPHEADER, headers_);
}

size_t Transfer::on_write(char* bytes, size_t, size_t size, void* self) {
  Transfer& transfer = *static_cast<Transfer*>(self);
  if (!transfer.head_delivered_) transfer.deliver_head();
  if (!transfer.stopped_) {
    if (!transfer.engine_.admit(size)) {
      if (!std::exchange(transfer.paused_, true)) transfer.engine_.paused_.push_back(&transfer);
      return CURL_WRITEFUNC_PAUSE;
    }
    transfer.stopped_ = !transfer.receiver_.on_body({bytes, size});
  }
  return transfer.stopped_ ? CURL_WRITEFUNC_ERROR : size;
}

void Transfer::deliver_head() {
  head_delivered_ = true;
  ResponseHead head{
      .status = static_cast<int>(info<long>(easy_, CURLINFO_RESPONSE_CODE)),
      .url = std::string(text_info(easy_, CURLINFO_EFFECTIVE_URL)),
      .media_type = to_lower(trim(split(text_info(easy_, CURLINFO_CONTENT_TYPE), ';').front()))};
  if (const auto bytes = info<curl_off_t>(easy_, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T); bytes >= 0) {
    head.length_bytes = bytes;
  }
  if (const auto seconds = info<curl_off_t>(easy_, CURLINFO_FILETIME_T); seconds != -1) {
    head.modified_seconds = seconds;
  }
  if (const auto seconds = info<curl_off_t>(easy_, CURLINFO_RETRY_AFTER); seconds > 0) {
    head.retry_after = std::chrono::seconds(std::min(seconds, kMaxRetryAfterSeconds));
  }
  stopped_ = !receiver_.on_head(head);
}

void Transfer::resume() {
  paused_ = false;
  // This delivers what libcurl held back, and only its result tells if the receiver stopped there.
  if (const CURLcode code = curl_easy_pause(easy_, CURLPAUSE_CONT); code != CURLE_OK) end(code);
}

void Transfer::detach() {
  if (std::exchange(paused_, false)) std::erase(engine_.paused_, this);
  curl_multi_remove_handle(engine_.multi_, easy_);
}

void Transfer::end(int curl_code) {
  if (curl_code == CURLE_OK && !head_delivered_) deliver_head();
  std::optional<Setback> setback;
  if (curl_code != CURLE_OK && !stopped_) setback = setback_for(curl_code);
  detach();
  receiver_.on_end(std::move(setback));
}

Setback Transfer::setback_for(int curl_code) const {
  const auto code = static_cast<CURLcode>(curl_code);
  const std::string detail =
      one_line_cause(error_text_[0] != '\0' ? error_text_.data() : curl_easy_strerror(code));
  switch (code) {
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CACERT_BADFILE:
      return {.error = {Fault::kCertificate, detail}, .may_pass = false};
    case CURLE_TOO_MANY_REDIRECTS:
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_URL_MALFORMAT:
      return {.error = {Fault::kServer, detail}, .may_pass = false};
    case CURLE_PARTIAL_FILE:
      return {.error = {Fault::kNetwork, "the connection closed before the end"}};
    case CURLE_GOT_NOTHING:
      return {.error = {Fault::kNetwork, "the connection closed without an answer"}};
    case CURLE_COULDNT_CONNECT:
      // libcurl's text names the host, which may be a proxy, and then buries the cause.
      if (const auto cause = static_cast<int>(info<long>(easy_, CURLINFO_OS_ERRNO)); cause != 0) {
        return {.error = {Fault::kNetwork,
                          detail.substr(0, detail.find(" after ")) + ": " + errno_text(cause)}};
      }
      [[fallthrough]];
    default:
      return {.error = {Fault::kNetwork, detail}};
  }
}

}  // namespace circus
