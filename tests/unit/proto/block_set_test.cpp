#include "proto/block_set.h"

#include <algorithm>

#include "tests/unit/property.h"

namespace circus {
namespace {

uint32_t any_up_to(uint32_t most) {
  return *rc::gen::resize(rc::kNominalSize, rc::gen::inRange(0U, most + 1));
}

BlockRun any_run(uint32_t capacity) {
  const BlockIndex first = any_up_to(capacity);
  return {first, any_up_to(std::min(capacity - first, *rc::gen::element(3U, 200U, 9000U)))};
}

BlockRun first_run_of(const std::vector<bool>& model, BlockRun within) {
  const auto end = model.begin() + within.end();
  const auto first = std::find(model.begin() + within.first, end, true);
  if (first == end) return {};
  return {static_cast<BlockIndex>(first - model.begin()),
          static_cast<uint32_t>(std::find(first, end, false) - first)};
}

}  // namespace

TEST_CASE("a block set behaves like a vector of bits") {
  check_property([] {
    const uint32_t capacity = *rc::gen::element(0U, 1U, 63U, 64U, 65U, 4096U, 4097U, 9000U);
    BlockSet set(capacity);
    std::vector<bool> model(capacity);
    for (int step = 0; step < 12; ++step) {
      const BlockRun run = any_run(capacity);
      const bool member = *rc::gen::arbitrary<bool>();
      member ? set.insert(run) : set.erase(run);
      std::fill_n(model.begin() + run.first, run.count, member);
      const BlockRun within = any_run(capacity);
      RC_ASSERT(set.first_run(within) == first_run_of(model, within));
    }
    RC_ASSERT(set.count() == static_cast<uint32_t>(std::count(model.begin(), model.end(), true)));

    BlockSet rebuilt(capacity);
    for (const BlockRun run : set.runs()) rebuilt.insert(run);
    RC_ASSERT(rebuilt == set);
    const BlockSet others = set.complement();
    bool agree = true;
    for (BlockIndex block = 0; block < capacity; ++block) {
      agree =
          agree && set.contains(block) == model[block] && others.contains(block) != model[block];
    }
    RC_ASSERT(agree);
  });
}

TEST_CASE("a circular search goes on from the start") {
  BlockSet set(kMaxBlockCount);
  CHECK_FALSE(set.next_circular(5).has_value());
  set.insert(3);
  CHECK(set.next_circular(4) == 3U);
  set.insert(kMaxBlockCount - 1);
  CHECK(set.next_circular(4) == kMaxBlockCount - 1);
  CHECK(set.next_circular(kMaxBlockCount) == 3U);
}

TEST_CASE("a run is cut to the count asked for") {
  CHECK(BlockSet::full(100).first_run({10, 90}, 4) == BlockRun{10, 4});
}

}  // namespace circus
