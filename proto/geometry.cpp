#include "proto/geometry.h"

#include <algorithm>
#include <cassert>

namespace circus {

Geometry::Geometry(uint64_t file_bytes) : file_bytes_(file_bytes) {
  assert(file_bytes <= kMaxFileBytes);
  while (uint64_t{block_bytes_} * kMaxBlockCount < file_bytes) block_bytes_ *= 2;
  block_count_ = static_cast<uint32_t>((file_bytes + block_bytes_ - 1) / block_bytes_);
}

ByteRange Geometry::range_of(BlockRun run) const {
  assert(holds(run));
  const uint64_t begin = std::min(uint64_t{run.first} * block_bytes_, file_bytes_);
  const uint64_t end = std::min(uint64_t{run.end()} * block_bytes_, file_bytes_);
  return {begin, end - begin};
}

BlockRun Geometry::blocks_within(ByteRange range) const {
  const auto first = static_cast<BlockIndex>((range.offset + block_bytes_ - 1) / block_bytes_);
  const auto end = range.end() >= file_bytes_ ? block_count_
                                              : static_cast<BlockIndex>(range.end() / block_bytes_);
  return first < end ? BlockRun{first, end - first} : BlockRun{};
}

uint32_t Geometry::blocks_for(uint64_t bytes) const {
  return static_cast<uint32_t>(std::clamp<uint64_t>(bytes / block_bytes_, 1, kMaxBlockCount));
}

}  // namespace circus
