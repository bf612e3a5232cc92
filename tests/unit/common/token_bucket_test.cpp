#include "common/token_bucket.h"

#include <doctest/doctest.h>

namespace circus {
namespace {

TEST_CASE("a token bucket allows a burst, charges any amount, and saves up only the burst") {
  const Instant start(1h);
  TokenBucket bucket(1000, 100ms);
  CHECK(bucket.ready(start));
  bucket.spend(100, start);
  CHECK(bucket.ready(start));
  bucket.spend(5000, start);
  CHECK_FALSE(bucket.ready(start + 4s));
  CHECK(bucket.ready_at() == start + 5s);
  bucket.spend(300, start + 1min);
  CHECK(bucket.ready_at() == start + 1min + 200ms);
}

}  // namespace
}  // namespace circus
