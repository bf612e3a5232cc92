#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "proto/geometry.h"

// Which part of a file a plain request gets: the ranges and conditionals of RFC 9110.
namespace circus {

inline constexpr size_t kMaxRanges = 1024;

// The request's headers of these names.
struct Conditions {
  std::optional<std::string_view> range;
  std::optional<std::string_view> if_range;
  std::optional<std::string_view> if_match;
  std::optional<std::string_view> if_none_match;
  std::optional<std::string_view> if_modified_since;
  std::optional<std::string_view> if_unmodified_since;
};

struct Validators {
  std::string_view etag;  // Strong, with its quotes.
  int64_t modified_seconds = 0;
};

struct Selection {
  enum class Kind : uint8_t {
    kWhole,
    kRanges,
    kNotModified,
    kPreconditionFailed,
    kUnsatisfiable,
    kTooManyRanges,
  };
  Kind kind = Kind::kWhole;
  std::vector<ByteRange> ranges;  // For kRanges: inside the file, none empty, in the order asked.
};

// A Range header that makes no sense is ignored, as is one that asks for more than the whole file.
[[nodiscard]] Selection select_bytes(const Conditions& conditions, const Validators& validators,
                                     uint64_t file_bytes);

}  // namespace circus
