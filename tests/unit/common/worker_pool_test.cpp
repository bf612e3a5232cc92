#include "common/worker_pool.h"

#include <doctest/doctest.h>

#include <atomic>

namespace circus {
namespace {

TEST_CASE("a pool runs all jobs, and those that they submit, before each rest") {
  constexpr int kJobs = 20;
  std::atomic<int> done = 0;
  WorkerPool pool(4);
  for (int round = 1; round <= 3; ++round) {
    for (int job = 0; job < kJobs; ++job) pool.submit([&] { pool.submit([&] { ++done; }); });
    pool.rest();
    CHECK(done == round * kJobs);
  }
}

}  // namespace
}  // namespace circus
