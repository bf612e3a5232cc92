#pragma once

#include <string>
#include <string_view>

// Paths below a mount's top: names joined by '/', with none at either end. The top is "".
namespace circus {

[[nodiscard]] inline std::string child_path(std::string_view folder, std::string_view name) {
  return std::string(folder).append(folder.empty() ? "" : "/").append(name);
}

[[nodiscard]] inline std::string parent_path(std::string_view path) {
  const size_t slash = path.rfind('/');
  return std::string(path.substr(0, slash == std::string_view::npos ? 0 : slash));
}

[[nodiscard]] inline std::string last_name(std::string_view path) {
  return std::string(path.substr(path.rfind('/') + 1));
}

}  // namespace circus
