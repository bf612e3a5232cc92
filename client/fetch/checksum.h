#pragma once

#include <string>
#include <string_view>

#include "common/error.h"

namespace circus {

// A flat hash of a whole file, as sha256sum and sha512sum print it.
struct Checksum {
  enum class Algorithm { kSha256, kSha512 };
  Algorithm algorithm = Algorithm::kSha256;
  std::string digest;  // Bytes, not hex.

  // "sha256:HEX" or "sha512:HEX" in either case; also aria2's "sha-256=HEX", and the digits alone.
  static Result<Checksum> parse(std::string_view text);
  // The number of digits decides the algorithm.
  static Result<Checksum> from_digits(std::string_view hex);
  // "sha256:HEX".
  [[nodiscard]] std::string text() const;

  friend bool operator==(const Checksum&, const Checksum&) = default;
};

}  // namespace circus
