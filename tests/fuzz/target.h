#pragma once

#include <cstdlib>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace circus::fuzz {

// One parser, with a few good inputs to start from.
struct Target {
  std::string_view name;
  void (*run)(std::string_view input);
  std::vector<std::string> samples;
};

// Each program defines this.
std::vector<Target> targets();

// Something that must hold for any input.
inline void require(bool holds) {
  if (!holds) std::abort();
}

// Feeds `parse` the input in one piece, and in small pieces of sizes that the input decides. It
// must give the same account of both.
void require_same_however_cut(std::string_view input,
                              std::string (*parse)(std::span<const std::string_view> pieces));

}  // namespace circus::fuzz
