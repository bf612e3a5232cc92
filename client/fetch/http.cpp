#include "client/fetch/http.h"

#include "proto/text.h"

namespace circus {
namespace {

constexpr size_t kMaxCauseBytes = 300;

Fault fault_of(int status) {
  if (status == 401 || status == 403) return Fault::kDenied;
  if (status == 404 || status == 410) return Fault::kNotFound;
  return Fault::kServer;
}

bool may_pass(OutgoingRequest::Method method, int status) {
  // Something else now stands where the Circus server was. Starting from the top will find out.
  const bool moved = status / 100 == 3 || status == 405;
  if (method == OutgoingRequest::Method::kPost && moved) return true;
  return status == 408 || status == 429 || (status >= 500 && status != 501 && status != 505);
}

}  // namespace

std::optional<std::string_view> ReceivedHead::header(std::string_view name) const {
  for (const auto& [key, value] : headers) {
    if (equal_ignoring_case(key, name)) return value;
  }
  return std::nullopt;
}

std::string one_line_cause(std::string_view text) {
  text = trim(text.substr(0, kMaxCauseBytes));
  return printable(text.substr(0, text.find_first_of("\r\n")));
}

Setback proxy_refusal() {
  return {.error = {Fault::kDenied, "the proxy answered 407: access denied",
                    "Give a valid user and password in the proxy's URL."},
          .may_pass = false};
}

bool RefusedResponse::take_body(std::string_view bytes) {
  body_ += bytes.substr(0, kMaxCauseBytes);
  return body_.size() < kMaxCauseBytes;
}

Setback RefusedResponse::setback() const {
  if (head_.status == 407) return proxy_refusal();
  const Fault fault = fault_of(head_.status);
  std::string cause = head_.media_type == "text/plain" ? one_line_cause(body_) : "";
  if (cause.empty() && fault == Fault::kNotFound) cause = "no such file";
  if (cause.empty() && fault == Fault::kDenied) cause = "access denied";
  std::string message = "the server answered " + std::to_string(head_.status);
  if (!cause.empty()) message += ": " + cause;
  const std::string_view advice =
      head_.status == 401
          ? "Give a valid token with --token-file, or a password in the URL or in ~/.netrc."
          : "";
  return {{fault, std::move(message), advice}, may_pass(method_, head_.status), head_.retry_after};
}

}  // namespace circus
