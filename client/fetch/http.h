#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "client/fetch/fault.h"
#include "proto/hash.h"

namespace circus {

// What a request to a peer carries in place of the user's credentials, proxy and trust store.
struct PeerAccess {
  std::string secret;
  std::optional<Hash> pin;  // Of its TLS key.
};

struct OutgoingRequest {
  enum class Method { kGet, kHead, kPost };
  Method method = Method::kGet;
  std::string url;
  std::vector<std::string> headers;  // Whole lines, without their ends.
  std::string body;
  bool accept_gzip = false;     // The receiver gets the bytes decoded.
  bool new_connection = false;  // The kept ones may be dead.
  std::optional<PeerAccess> peer;
  std::optional<Duration> stall_timeout;  // The sender's. A host's addresses share it.
  bool carries_file_data = true;  // Otherwise neither the rate limit nor the disk holds it up.
};

// The head of the response at which the redirects ended.
struct ReceivedHead {
  int status = 0;
  std::string url;         // May hold a password: show only Url::shown.
  std::string media_type;  // In lower case, without parameters.
  std::optional<uint64_t> length_bytes;
  std::optional<int64_t> modified_seconds;
  std::optional<Duration> retry_after;
  std::vector<std::pair<std::string, std::string>> headers;

  // The value of the first header of that name, in either case.
  [[nodiscard]] std::optional<std::string_view> header(std::string_view name) const;
};

// The first line of what a server said, cut short and made safe to print.
[[nodiscard]] std::string one_line_cause(std::string_view text);
// For a 407, whether in answer to a request or to its CONNECT.
[[nodiscard]] Setback proxy_refusal();

// An answer with a status that its request has no use for, and the start of its body.
class RefusedResponse {
 public:
  RefusedResponse(OutgoingRequest::Method method, ReceivedHead head)
      : method_(method), head_(std::move(head)) {}

  // Returns whether more of the body is of use.
  [[nodiscard]] bool take_body(std::string_view bytes);
  [[nodiscard]] Setback setback() const;

 private:
  OutgoingRequest::Method method_;
  ReceivedHead head_;
  std::string body_;
};

}  // namespace circus
