#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "client/get/options.h"

// Reads what the command line names, before anything is downloaded.
namespace circus {

struct Sources {
  std::vector<std::string> urls;
  std::vector<std::string> url_lists;
  std::string checksum_file;
};

// Prints what is wrong with the command, and gives the exit code for that.
[[nodiscard]] int refuse(std::string_view reason);

// These give an exit code, having said why, if the command cannot go on.
[[nodiscard]] std::optional<int> take_orders(const Sources& sources, Options& options);
[[nodiscard]] std::optional<int> take_checksums(const std::string& source, Options& options);

}  // namespace circus
