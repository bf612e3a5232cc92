#pragma once

#include <array>
#include <string_view>

#include "proto/hash.h"

namespace circus {

inline constexpr size_t kHashChunkBytes = 64;

// The SHA-256 of two messages of the same whole number of chunks. Each round of one message waits
// for the round before, so the processor's SHA unit has time for a second. OpenSSL offers no way
// to use that.
[[nodiscard]] std::array<Hash, 2> sha256_pair(std::string_view first, std::string_view second);

}  // namespace circus
