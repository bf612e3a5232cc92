#include "client/fetch/curl_response.h"

#include <algorithm>
#include <utility>

#include "client/fetch/url.h"
#include "common/error.h"
#include "proto/text.h"

namespace circus {
namespace {

constexpr curl_off_t kMaxRetryAfterSeconds = 366L * 24 * 3600;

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

int response_status(CURL* easy) {
  return static_cast<int>(info<long>(easy, CURLINFO_RESPONSE_CODE));
}

std::optional<std::string> redirect_location(CURL* easy) {
  curl_header* header = nullptr;
  if (response_status(easy) / 100 != 3 ||
      curl_easy_header(easy, "Location", 0, CURLH_HEADER, -1, &header) != CURLHE_OK) {
    return std::nullopt;
  }
  return header->value;
}

ReceivedHead received_head(CURL* easy, std::string url) {
  ReceivedHead head{
      .status = response_status(easy),
      .url = std::move(url),
      .media_type = to_lower(trim(split(text_info(easy, CURLINFO_CONTENT_TYPE), ';').front()))};
  if (const auto bytes = info<curl_off_t>(easy, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T); bytes >= 0) {
    head.length_bytes = bytes;
  }
  if (const auto seconds = info<curl_off_t>(easy, CURLINFO_FILETIME_T); seconds != -1) {
    head.modified_seconds = seconds;
  }
  if (const auto seconds = info<curl_off_t>(easy, CURLINFO_RETRY_AFTER); seconds > 0) {
    head.retry_after = std::chrono::seconds(std::min(seconds, kMaxRetryAfterSeconds));
  }
  for (curl_header* header = nullptr;
       (header = curl_easy_nextheader(easy, CURLH_HEADER, -1, header)) != nullptr;) {
    head.headers.emplace_back(header->name, trim(header->value));
  }
  return head;
}

Setback curl_setback(CURL* easy, CURLcode code, const char* error_text, bool has_ca_file) {
  // It quotes a proxy's URL that it cannot parse.
  const std::string detail =
      one_line_cause(without_password(*error_text != '\0' ? error_text : curl_easy_strerror(code)));
  if (code == CURLE_SSL_CONNECT_ERROR &&
      mentions_any(detail, {"wrong version number", "packet length too long"})) {
    return {.error = {Fault::kNetwork, "the server does not speak TLS on this port; try http://"},
            .may_pass = false};
  }
  if (info<long>(easy, CURLINFO_HTTP_CONNECTCODE) == 407) return proxy_refusal();
  // Its code for this differs between versions, and says nothing of netrc.
  if (detail.starts_with(".netrc ")) {
    return {
        .error = {Fault::kLocalFile, detail, "Mend that file, or name another with --netrc-file."},
        .may_pass = false};
  }
  switch (code) {
    case CURLE_SSL_CACERT_BADFILE:
      return {.error = {Fault::kCertificate, detail,
                        "That file must be readable, and hold certificates in PEM form."},
              .may_pass = false};
    case CURLE_PEER_FAILED_VERIFICATION:
      return {.error = {Fault::kCertificate, detail, certificate_advice(detail, has_ca_file)},
              .may_pass = false};
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_URL_MALFORMAT:
      return {.error = {Fault::kServer, detail}, .may_pass = false};
    case CURLE_PARTIAL_FILE:
      return {.error = {Fault::kNetwork, "the connection closed before the end"}};
    case CURLE_GOT_NOTHING:
      return {.error = {Fault::kNetwork, "the connection closed without an answer"}};
    case CURLE_COULDNT_CONNECT:
      // libcurl's text names the host, which may be a proxy, and then buries the cause. If it
      // tried a kept connection first, the text is about that one.
      if (const auto cause = static_cast<int>(info<long>(easy, CURLINFO_OS_ERRNO)); cause != 0) {
        const size_t time_at = detail.find(" after ");
        const std::string what =
            time_at == std::string::npos ? "Failed to connect" : detail.substr(0, time_at);
        return {.error = {Fault::kNetwork, what + ": " + errno_text(cause)}};
      }
      [[fallthrough]];
    default:
      return {.error = {Fault::kNetwork, detail}};
  }
}

}  // namespace circus
