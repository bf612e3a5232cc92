#include "client/fetch/ledger.h"

#include <algorithm>
#include <cassert>

#include "proto/merkle.h"

namespace circus {

Ledger::Ledger(const Geometry& geometry)
    : geometry_(geometry),
      hashes_(geometry.block_count()),
      held_(geometry.block_count()),
      unchecked_(held_),
      unclaimed_(held_),
      reused_(held_),
      strays_(held_) {}

Ledger::Ledger(const Leftovers& leftovers) : Ledger(leftovers.claims.geometry) {
  for (const ByteRange range : leftovers.data) strays_.insert(geometry_.blocks_within(range));
  for (const auto& [block, hash] : leftovers.claims.blocks) {
    hold(block, hash);
    strays_.erase(block);
  }
  unchecked_ = reused_ = held_;
}

std::optional<Hash> Ledger::root() const {
  assert(held_.is_full() && unchecked_.empty());
  return merkle_root(geometry_, hashes_);
}

void Ledger::hold(BlockIndex block, const Hash& hash) {
  hashes_[block] = hash;
  held_.insert(block);
  unclaimed_.insert(block);
}

void Ledger::drop(BlockIndex block) {
  for (BlockSet* set : {&held_, &unchecked_, &unclaimed_, &reused_}) set->erase(block);
}

void Ledger::note_reading(BlockIndex block, const Reading& reading) {
  if (strays_.contains(block)) {
    strays_.erase(block);
    // Zeros are far likelier to be a hole that the file system did not tell of than content.
    if (!reading.hash || reading.all_zero) return;
    hold(block, *reading.hash);
    reused_.insert(block);
  } else if (reading.hash == hashes_[block]) {
    unchecked_.erase(block);
  } else {
    drop(block);
  }
}

uint32_t Ledger::keep_matching(std::span<const Hash> hashes) {
  assert(hashes.size() == hashes_.size());
  const uint32_t before = held_.count();
  for (BlockIndex block = 0; block < hashes.size(); ++block) {
    if (hashes[block] != hashes_[block]) drop(block);
  }
  return before - held_.count();
}

void Ledger::reshape(const Geometry& geometry) {
  Ledger next(geometry);
  const uint32_t shared = geometry.block_bytes() == geometry_.block_bytes()
                              ? std::min(geometry.block_count(), geometry_.block_count())
                              : 0;
  for (BlockIndex block = 0; block < shared; ++block) {
    if (!held_.contains(block) || geometry.range_of(block) != geometry_.range_of(block)) continue;
    next.hold(block, hashes_[block]);
    if (unchecked_.contains(block)) next.unchecked_.insert(block);
    if (reused_.contains(block)) next.reused_.insert(block);
  }
  *this = std::move(next);
}

Claims Ledger::take_unclaimed() {
  Claims claims{.geometry = geometry_};
  claims.blocks.reserve(unclaimed_.count());
  for (auto block = unclaimed_.next(0); block; block = unclaimed_.next(*block + 1)) {
    claims.blocks.push_back({*block, hashes_[*block]});
  }
  unclaimed_.erase(geometry_.all());
  return claims;
}

uint64_t Ledger::bytes_in(const BlockSet& blocks) const {
  if (blocks.empty()) return 0;
  const BlockIndex last = geometry_.block_count() - 1;
  const uint64_t bytes = uint64_t{blocks.count()} * geometry_.block_bytes();
  if (!blocks.contains(last)) return bytes;
  return bytes - geometry_.block_bytes() + geometry_.range_of(last).size;
}

}  // namespace circus
