#pragma once

#include <cstdint>

#include "common/clock.h"

namespace circus {

// Holds some activity to a rate. The caller acts when ready() and pays afterwards, so any amount
// may be spent at once: it only lengthens the wait. Reads no clock. Not thread-safe.
class TokenBucket {
 public:
  // Idle time earns up to `burst` worth of tokens, and the bucket starts with those.
  // Requires tokens_per_second > 0.
  TokenBucket(uint64_t tokens_per_second, Duration burst)
      : tokens_per_second_(tokens_per_second), burst_(burst) {}

  [[nodiscard]] Instant ready_at() const { return paid_off_at_; }
  [[nodiscard]] bool ready(Instant now) const { return paid_off_at_ <= now; }
  void spend(uint64_t tokens, Instant now);

 private:
  uint64_t tokens_per_second_;
  Duration burst_;
  Instant paid_off_at_ = Instant::min();
};

}  // namespace circus
