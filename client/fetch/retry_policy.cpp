#include "client/fetch/retry_policy.h"

#include <algorithm>

namespace circus {

void RetryPolicy::note_progress() {
  retries_ = 0;
  backoff_ = kFirstDelay;
  waited_ = {};
}

std::optional<Duration> RetryPolicy::next_delay(std::optional<Duration> retry_after) {
  const uint32_t allowed = answered_ || limits_.wait_for_server
                               ? limits_.max_retries
                               : std::min(limits_.max_retries, kRetriesBeforeAnswer);
  if (allowed == 0 || (!retry_after && retries_++ >= allowed)) return std::nullopt;

  Duration delay = backoff_ * std::uniform_int_distribution(75, 100)(random_) / 100;
  if (retry_after) delay = std::max(*retry_after, std::min(delay, kMaxBusyDelay));
  backoff_ = std::min(backoff_ * 2, kMaxDelay);
  waited_ += delay;
  if (waited_ > limits_.max_total_wait) return std::nullopt;
  return delay;
}

}  // namespace circus
