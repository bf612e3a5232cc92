#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

// Cues: names in a path that say how to fetch all that lies below them. They start with a dot, so
// no served file has such a name, and a path leads to the same file with or without them.
namespace circus {

struct Cues {
  bool whole_file = false;              // .WholeFile
  bool hotspot = false;                 // .Hotspot
  bool eventual_consistency = false;    // .EventualConsistency
  std::optional<uint32_t> max_time_ms;  // .MaxTime=MS

  // Takes one decoded name, in any letter case, and returns whether it was a cue.
  bool apply(std::string_view name);
  friend auto operator<=>(const Cues&, const Cues&) = default;
};

// The cues among the names of a URL or of its path.
[[nodiscard]] Cues cues_in(std::string_view url);

}  // namespace circus
