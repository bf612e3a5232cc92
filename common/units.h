#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/clock.h"
#include "common/error.h"

// Sizes and times as people write and read them.
namespace circus {

// "4096", "10M", "1.5g", "10MiB", "10 MB". Every unit is a power of 1024.
Result<uint64_t> parse_bytes(std::string_view text);
// Bytes a second: a size, with or without "/s".
Result<uint64_t> parse_rate(std::string_view text);
// "30" (seconds), "0.5", "250ms", "30s", "5m", "2h".
Result<Duration> parse_duration(std::string_view text);
// A time that is not 0.
Result<Duration> parse_timeout(std::string_view text);

// "512 B", "1.50 MiB", "20.0 GiB".
[[nodiscard]] std::string format_bytes(uint64_t bytes);
// "0.4s", "42s", "3m07s", "2h05m".
[[nodiscard]] std::string format_duration(Duration duration);

}  // namespace circus
