#include "proto/geometry.h"

#include <doctest/doctest.h>

namespace circus {

TEST_CASE("the block size doubles so that the count stays bounded") {
  CHECK(Geometry(0).block_count() == 0);
  CHECK(Geometry(1).block_count() == 1);
  CHECK(Geometry(256 * kKiB).block_count() == 1);
  CHECK(Geometry(256 * kKiB + 1).block_count() == 2);
  CHECK(Geometry(32 * kGiB).block_bytes() == 256 * kKiB);
  CHECK(Geometry(32 * kGiB + 1).block_bytes() == 512 * kKiB);
  CHECK(Geometry(kMaxFileBytes).block_bytes() == kMaxBlockBytes);
  CHECK(Geometry(kMaxFileBytes).block_count() == kMaxBlockCount);
}

TEST_CASE("blocks map to bytes, also past 4 GiB") {
  const Geometry geometry(5 * kGiB + 7);
  CHECK(geometry.range_of(BlockRun{16384, 2}) == ByteRange{4 * kGiB, 512 * kKiB});
  CHECK(geometry.range_of(20480) == ByteRange{5 * kGiB, 7});
  CHECK(geometry.holds({20480, 1}));
  CHECK_FALSE(geometry.holds({20480, 2}));
  CHECK_FALSE(geometry.holds({1, UINT32_MAX}));
}

TEST_CASE("only whole blocks are within a range") {
  const Geometry geometry(kMiB + 10);
  CHECK(geometry.blocks_within({0, kMiB + 10}) == BlockRun{0, 5});
  CHECK(geometry.blocks_within({1, kMiB}) == BlockRun{1, 3});
  CHECK(geometry.blocks_within({1, 256 * kKiB}).empty());
  CHECK(geometry.blocks_within({kMiB + 1, 9}).empty());
}

}  // namespace circus
