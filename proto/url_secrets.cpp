#include "proto/url_secrets.h"

#include <algorithm>

#include "proto/text.h"

namespace circus {
namespace {

// All in lower case.
constexpr std::string_view kSecretEndings =
    "signature token secret password credential apikey api_key api-key accesskeyid";
constexpr std::string_view kSecretNames = "sig key auth authorization jwt hmac policy";
// Those of S3, Google Cloud, Alibaba, CloudFront and Azure.
constexpr std::string_view kSigningPrefixes = "x-amz- x-goog- x-oss-";
constexpr std::string_view kSigningNames =
    "signature expires policy key-pair-id awsaccesskeyid googleaccessid ossaccesskeyid "
    "security-token sig se st sp sv sr ss srt si sip spr skoid sktid skt ske sks skv jwt";

std::string parameter_name(std::string_view parameter) {
  return to_lower(parameter.substr(0, parameter.find('=')));
}

bool is_secret_parameter(const std::string& name) {
  return std::ranges::count(split(kSecretNames, ' '), name) > 0 ||
         std::ranges::any_of(split(kSecretEndings, ' '),
                             [&](std::string_view ending) { return name.ends_with(ending); });
}

bool is_signature_parameter(const std::string& name) {
  return name == "sig" || name.ends_with("signature");
}

bool is_signing_parameter(const std::string& name) {
  return std::ranges::count(split(kSigningNames, ' '), name) > 0 ||
         std::ranges::any_of(split(kSigningPrefixes, ' '),
                             [&](std::string_view prefix) { return name.starts_with(prefix); });
}

}  // namespace

std::string with_secrets_masked(std::string_view text) {
  size_t at = std::min(text.find('?'), text.size());
  std::string masked(text.substr(0, at));
  while (at < text.size()) {
    masked += text[at++];
    const std::string_view part = text.substr(at, text.find_first_of("&#' ", at) - at);
    const size_t equals = part.find('=');
    if (equals != std::string_view::npos && is_secret_parameter(parameter_name(part))) {
      masked.append(part.substr(0, equals)).append("=***");
    } else {
      masked += part;
    }
    at += part.size();
  }
  return masked;
}

std::string without_signing(std::string_view url) {
  const size_t query = url.find('?');
  if (query == std::string_view::npos) return std::string(url);
  const auto parameters = split(url.substr(query + 1), '&');
  // Without a signature beside it, a name such as "st" may well choose the file.
  if (std::ranges::none_of(parameters, is_signature_parameter, parameter_name)) {
    return std::string(url);
  }
  std::string rest(url.substr(0, query + 1));
  for (const std::string_view parameter : parameters) {
    if (!is_signing_parameter(parameter_name(parameter))) rest.append(parameter).append("&");
  }
  return rest;
}

}  // namespace circus
