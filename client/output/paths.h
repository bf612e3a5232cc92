#pragma once

#include <string>

// Paths as text. No I/O.
namespace circus {

// Either may be empty.
[[nodiscard]] inline std::string join_path(const std::string& folder, const std::string& name) {
  const bool needs_slash = !folder.empty() && !name.empty() && !folder.ends_with('/');
  return needs_slash ? folder + "/" + name : folder + name;
}

// The folder and the name of a relative path.
[[nodiscard]] inline std::string folder_part(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "" : path.substr(0, slash);
}
[[nodiscard]] inline std::string name_part(const std::string& path) {
  return path.substr(path.rfind('/') + 1);
}

}  // namespace circus
