#include "server/daemon/secrets.h"

#include <array>
#include <climits>
#include <cstdlib>

#include "common/token_file.h"
#include "proto/text.h"

namespace circus {
namespace {

// Empty if there is no such file.
std::string real_path(const std::string& path) {
  std::array<char, PATH_MAX> buffer;
  return realpath(path.c_str(), buffer.data()) != nullptr ? buffer.data() : "";
}

}  // namespace

Secrets load_secrets(const Settings& settings) {
  Secrets secrets;
  if (!settings.tls_certificate.empty()) {
    auto context = TlsContext::load(settings.tls_certificate, settings.tls_key);
    if (context) secrets.tls = std::move(*context);
    if (!context) secrets.errors.push_back(context.error());
  }
  if (!settings.token_file.empty()) {
    const auto tokens = read_token_file(settings.token_file);
    if (tokens) secrets.tokens.emplace(*tokens);
    if (!tokens) secrets.errors.push_back(tokens.error());
  }
  return secrets;
}

std::vector<std::string> served_secrets(const Settings& settings) {
  std::string folder = real_path(settings.folder);
  if (!folder.ends_with('/')) folder += '/';
  std::vector<std::string> warnings;
  for (const std::string& secret : {settings.tls_key, settings.token_file}) {
    const std::string path = real_path(secret);
    if (path.starts_with(folder) && !has_hidden_name(path.substr(folder.size()))) {
      warnings.push_back("clients can download " + printable(secret) +
                         "; move it out of the served folder, or start its name with a dot");
    }
  }
  return warnings;
}

}  // namespace circus
