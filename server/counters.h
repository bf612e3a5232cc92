#pragma once

#include <atomic>
#include <cstdint>

namespace circus {

// What the server has done since it started.
struct Counters {
  std::atomic<uint64_t> disk_read_bytes = 0;
  std::atomic<uint64_t> hashed_bytes = 0;
  std::atomic<uint64_t> sent_bytes = 0;  // Of files, without framing.
  std::atomic<uint64_t> cache_misses = 0;
};

}  // namespace circus
