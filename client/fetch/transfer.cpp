#include "client/fetch/transfer.h"

#include <curl/curl.h>
#include <openssl/evp.h>

#include <algorithm>
#include <cstdlib>
#include <new>
#include <utility>

#include "client/fetch/netrc.h"
#include "common/error.h"
#include "common/file_io.h"
#include "proto/text.h"

namespace circus {
namespace {

constexpr int kMaxRedirects = 20;
// A redirect's body is read only to keep its connection.
constexpr size_t kMaxSkippedBytes = 64 * kKiB;
constexpr size_t kMaxNetrcBytes = 1 * kMiB;
constexpr uint64_t kMinReceiveBytes = 16 * kKiB;
constexpr uint64_t kMaxReceiveBytes = 512 * kKiB;
constexpr uint64_t kLimitedReceivesPerSecond = 100;
constexpr curl_off_t kMaxRetryAfterSeconds = 366L * 24 * 3600;
// In effect none: libcurl takes 0 for five minutes.
constexpr long kConnectTimeoutSeconds = 24L * 3600;

struct Setter {
  CURL* easy;
  void operator()(CURLoption option, auto value) const { curl_easy_setopt(easy, option, value); }
};

// Null if it is unset or empty.
const char* variable(const char* name) {
  const char* const value = secure_getenv(name);
  return value != nullptr && *value != '\0' ? value : nullptr;
}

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

// A `default` entry is only for the servers that the user named.
bool may_use_netrc(const Engine::Options& options, const Url& url) {
  if (!options.use_netrc) return false;
  if (options.credentials.trusts(url)) return true;
  std::string path = options.netrc_file;
  if (const char* const home = variable("HOME"); path.empty() && home != nullptr) {
    path = std::string(home) + "/.netrc";
  }
  return netrc_names_host(read_file(path, kMaxNetrcBytes).value_or(""), url.host());
}

// libcurl has one code for many causes, which only OpenSSL's words tell apart.
bool mentions_any(std::string_view detail, std::initializer_list<std::string_view> phrases) {
  return std::ranges::any_of(phrases, [detail](std::string_view phrase) {
    return detail.find(phrase) != std::string_view::npos;
  });
}

std::string_view certificate_advice(std::string_view detail, bool has_ca_file) {
  if (mentions_any(detail, {"expired", "not yet valid"})) {
    return "Check this machine's clock; if that is right, the server needs a new certificate.";
  }
  if (has_ca_file || !mentions_any(detail, {"issuer", "self-signed", "self signed"})) return "";
  return "If you trust the server, give its CA's certificate with --cacert.";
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
  const Setter set{easy_};
  set(CURLOPT_PRIVATE, this);
  set(CURLOPT_WRITEFUNCTION, &on_write);
  set(CURLOPT_WRITEDATA, this);
  set(CURLOPT_ERRORBUFFER, error_text_.data());
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_QUICK_EXIT, 1L);  // Or cutting a transfer would wait for its name look-up.
  set(CURLOPT_CONNECTTIMEOUT, kConnectTimeoutSeconds);
  set(CURLOPT_BUFFERSIZE,
      static_cast<long>(request_.carries_file_data
                            ? receive_bytes(engine_.options_.max_bytes_per_second)
                            : kMinReceiveBytes));
  request_.peer ? configure_peer_access() : configure_access();
  configure_request();
  curl_multi_add_handle(engine_.multi_, easy_);
}

void Transfer::configure_access() {
  const Setter set{easy_};
  const Engine::Options& options = engine_.options_;
  if (!options.ca_file.empty()) {
    set(CURLOPT_CAINFO, options.ca_file.c_str());
    set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  } else {
    // The curl program reads these, but its library does not.
    for (const char* const name : {"SSL_CERT_FILE", "CURL_CA_BUNDLE"}) {
      if (const char* const file = variable(name)) set(CURLOPT_CAINFO, file);
    }
    if (const char* const folder = variable("SSL_CERT_DIR")) set(CURLOPT_CAPATH, folder);
  }
  if (options.proxy) set(CURLOPT_PROXY, options.proxy->c_str());
  // Cookies last for one chain of redirects: the handle keeps them when it is reset. An empty
  // cookie file would turn them on too, but libcurl 7.88 leaks its name at that reset.
  if (redirects_ == 0) set(CURLOPT_COOKIELIST, "# no cookie");
  if (may_use_netrc(options, Url::parse(request_.url).value_or(Url{}))) {
    set(CURLOPT_NETRC, static_cast<long>(CURL_NETRC_OPTIONAL));
  }
  if (!options.netrc_file.empty()) set(CURLOPT_NETRC_FILE, options.netrc_file.c_str());
}

void Transfer::configure_peer_access() {
  const Setter set{easy_};
  set(CURLOPT_PROXY, "");
  request_.headers.push_back("Authorization: Bearer " + request_.peer->secret);
  if (!request_.peer->pin) return;
  std::array<unsigned char, 2 * kHashBytes> base64{};
  EVP_EncodeBlock(base64.data(), request_.peer->pin->data(), kHashBytes);
  const std::string pin = std::string("sha256//") + reinterpret_cast<const char*>(base64.data());
  // libcurl checks a pin even where it checks nothing else.
  if (curl_easy_setopt(easy_, CURLOPT_PINNEDPUBLICKEY, pin.c_str()) != CURLE_OK) return;
  set(CURLOPT_SSL_VERIFYPEER, 0L);
  set(CURLOPT_SSL_VERIFYHOST, 0L);
}

void Transfer::configure_request() {
  const Setter set{easy_};
  set(CURLOPT_URL, request_.url.c_str());
  set(CURLOPT_PROTOCOLS_STR, "http,https");
  // A paused HTTP/2 stream goes on piling up in memory, and parallel ones share a connection.
  set(CURLOPT_HTTP_VERSION, static_cast<long>(CURL_HTTP_VERSION_1_1));
  set(CURLOPT_USERAGENT, "circus-get/" CIRCUS_VERSION);
  set(CURLOPT_FILETIME, 1L);
  if (request_.accept_gzip) set(CURLOPT_ACCEPT_ENCODING, "gzip");
  if (request_.new_connection) set(CURLOPT_FRESH_CONNECT, 1L);

  const Url url = Url::parse(request_.url).value_or(Url{});
  for (const std::string& line :
       request_.peer ? request_.headers
                     : engine_.options_.credentials.headers_for(url, request_.headers)) {
    headers_ = curl_slist_append(headers_, line.c_str());
  }
  if (request_.method == OutgoingRequest::Method::kPost) {
    headers_ = curl_slist_append(headers_, "Expect:");
    set(CURLOPT_POSTFIELDSIZE, static_cast<long>(request_.body.size()));
    set(CURLOPT_POSTFIELDS, request_.body.data());
  } else {
    set(CURLOPT_NOBODY, request_.method == OutgoingRequest::Method::kHead ? 1L : 0L);
  }
  set(CURLOPT_HTTPHEADER, headers_);
}

std::optional<std::string> Transfer::location() const {
  const long status = info<long>(easy_, CURLINFO_RESPONSE_CODE);
  curl_header* header = nullptr;
  if (request_.method == OutgoingRequest::Method::kPost || status / 100 != 3 ||
      curl_easy_header(easy_, "Location", 0, CURLH_HEADER, -1, &header) != CURLHE_OK) {
    return std::nullopt;
  }
  return header->value;
}

// libcurl could do this, but it would take the user's headers along to any host.
std::optional<Setback> Transfer::follow(std::string_view location) {
  const auto give_up = [](std::string why) {
    return Setback{.error = {Fault::kServer, std::move(why)}, .may_pass = false};
  };
  if (++redirects_ > kMaxRedirects) {
    return give_up("gave up after " + std::to_string(kMaxRedirects) + " redirects");
  }
  const auto next = Url::parse(request_.url).value_or(Url{}).resolve(location);
  if (!next) return give_up("cannot follow a redirect: " + one_line_cause(next.error().message));
  request_.url = next->full;
  skipped_bytes_ = 0;
  detach();
  curl_easy_reset(easy_);
  curl_slist_free_all(std::exchange(headers_, nullptr));
  start();
  return std::nullopt;
}

size_t Transfer::on_write(char* bytes, size_t, size_t size, void* self) {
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
  ReceivedHead head{
      .status = static_cast<int>(info<long>(easy_, CURLINFO_RESPONSE_CODE)),
      .url = request_.url,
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
  for (curl_header* header = nullptr;
       (header = curl_easy_nextheader(easy_, CURLH_HEADER, -1, header)) != nullptr;) {
    head.headers.emplace_back(header->name, trim(header->value));
  }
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
  curl_multi_remove_handle(engine_.multi_, easy_);
}

void Transfer::end(int curl_code) {
  std::optional<Setback> setback;
  const bool answered = curl_code == CURLE_OK || skipped_bytes_ > 0;
  if (const auto next = answered && !head_delivered_ ? location() : std::nullopt) {
    setback = follow(*next);
    if (!setback) return;
  } else if (curl_code != CURLE_OK) {
    if (!stopped_) setback = setback_for(curl_code);
  } else if (!head_delivered_) {
    deliver_head();
  }
  detach();
  receiver_.on_end(std::move(setback));
}

Setback Transfer::setback_for(int curl_code) const {
  const auto code = static_cast<CURLcode>(curl_code);
  // It quotes a proxy's URL that it cannot parse.
  const std::string detail = one_line_cause(
      without_password(error_text_[0] != '\0' ? error_text_.data() : curl_easy_strerror(code)));
  if (code == CURLE_SSL_CONNECT_ERROR &&
      mentions_any(detail, {"wrong version number", "packet length too long"})) {
    return {.error = {Fault::kNetwork, "the server does not speak TLS on this port; try http://"},
            .may_pass = false};
  }
  switch (code) {
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CACERT_BADFILE:
      return {.error = {Fault::kCertificate, detail,
                        certificate_advice(detail, !engine_.options_.ca_file.empty())},
              .may_pass = false};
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
