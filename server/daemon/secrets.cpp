#include "server/daemon/secrets.h"

#include <filesystem>

#include "common/log.h"
#include "common/token_file.h"
#include "proto/text.h"

namespace circus {
namespace {

// A file that is missing is left for its reader to report.
Result<> check_rereadable(const std::string& path, Occasion occasion) {
  std::error_code error;
  if (occasion != Occasion::kReload || std::filesystem::is_regular_file(path, error) || error) {
    return {};
  }
  return fail("cannot read " + printable(path) + " again: it is not a regular file");
}

Result<TlsContext> load_tls(const Settings& settings, Occasion occasion) {
  for (const std::string& path : {settings.tls_certificate, settings.tls_key}) {
    if (const auto usable = check_rereadable(path, occasion); !usable) return fail(usable.error());
  }
  auto context = TlsContext::load(settings.tls_certificate, settings.tls_key);
  if (!context) return context;
  if (const auto current = context->check_dates(settings.tls_certificate); !current) {
    if (occasion != Occasion::kStart) return fail(current.error());
    log_warning(current.error().message + "; clients will refuse it");
  }
  return context;
}

// Whether the way to this absolute path leads through the folder, and a client could go the rest.
bool is_served(const std::filesystem::path& path, const ServedFolder& folder) {
  for (std::filesystem::path above = path; above.has_relative_path();) {
    above = above.parent_path();
    std::error_code error;
    if (std::filesystem::equivalent(above, folder.path(), error) &&
        folder.find(path.lexically_relative(above))) {
      return true;
    }
  }
  return false;
}

}  // namespace

Secrets load_secrets(const Settings& settings, Occasion occasion) {
  Secrets secrets;
  if (!settings.tls_certificate.empty()) {
    auto context = load_tls(settings, occasion);
    if (context) secrets.tls = std::move(*context);
    if (!context) secrets.errors.push_back(context.error());
  }
  if (!settings.token_file.empty()) {
    const auto usable = check_rereadable(settings.token_file, occasion);
    const auto tokens = usable ? read_token_file(settings.token_file) : fail(usable.error());
    if (tokens) secrets.tokens.emplace(*tokens);
    if (!tokens) secrets.errors.push_back(tokens.error());
  }
  return secrets;
}

Result<> check_secrets_are_private(const Settings& settings, const ServedFolder& folder) {
  for (const std::string& secret : {settings.tls_key, settings.token_file}) {
    if (secret.empty()) continue;
    std::error_code error;  // It leaves an empty path, which is not served.
    if (is_served(std::filesystem::canonical(secret, error), folder) ||
        is_served(std::filesystem::absolute(secret, error).lexically_normal(), folder)) {
      return fail("clients could download " + printable(secret) +
                  "; move it out of the served folder, or start its name with a dot");
    }
  }
  return {};
}

}  // namespace circus
