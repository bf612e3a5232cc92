#pragma once

#include <string>
#include <variant>
#include <vector>

#include "client/fetch/download.h"
#include "client/fetch/url.h"
#include "client/output/partial_file.h"

namespace circus {

inline constexpr std::string_view kStandardOutput = "-";

// One file to fetch.
struct Order {
  Url url;
  std::string path;                           // As it is shown.
  std::optional<PartialFile::Target> target;  // None to discard, or for kStandardOutput.
};

struct Options {
  std::vector<Order> orders;
  Engine::Options engine;
  DownloadOptions download;
  bool quiet = false;
  bool json = false;
};

// Gives an exit code instead once it has printed the help, the version or what is wrong.
[[nodiscard]] std::variant<Options, int> parse_command_line(int argc, char** argv);

}  // namespace circus
