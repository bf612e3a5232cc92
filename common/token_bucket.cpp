#include "common/token_bucket.h"

#include <algorithm>

namespace circus {

void TokenBucket::spend(uint64_t tokens, Instant now) {
  const std::chrono::duration<double> cost(static_cast<double>(tokens) /
                                           static_cast<double>(tokens_per_second_));
  paid_off_at_ = std::max(paid_off_at_, now - burst_) + std::chrono::round<Duration>(cost);
}

}  // namespace circus
