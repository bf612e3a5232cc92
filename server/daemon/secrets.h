#pragma once

#include <optional>
#include <string>
#include <vector>

#include "server/daemon/settings.h"

namespace circus {

// What is read at the start and again on SIGHUP.
struct Secrets {
  std::optional<TlsContext> tls;
  std::optional<Tokens> tokens;
  std::vector<Error> errors;
};

// Each stands alone, so that a bad certificate does not keep a revoked token alive.
[[nodiscard]] Secrets load_secrets(const Settings& settings);

// A warning for each key or token file that clients could download.
[[nodiscard]] std::vector<std::string> served_secrets(const Settings& settings);

}  // namespace circus
