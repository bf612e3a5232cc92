#include "client/fetch/ledger.h"

#include <algorithm>
#include <cassert>
#include <utility>

#include "proto/merkle.h"

namespace circus {

Ledger::Ledger(const Geometry& geometry)
    : geometry_(geometry),
      hashes_(geometry.block_count()),
      suppliers_(geometry.block_count()),
      held_(geometry.block_count()),
      unchecked_(held_),
      unclaimed_(held_),
      reused_(held_),
      strays_(held_),
      vouched_(held_),
      doubted_(held_) {}

Ledger::Ledger(const Leftovers& leftovers) : Ledger(leftovers.claims.geometry) {
  lasting_.older = leftovers.older;
  provenance_ = leftovers.claims.provenance;
  // A plain server has no hashes to tell a half-written block by.
  if (!provenance_) {
    for (const ByteRange range : leftovers.data) strays_.insert(geometry_.blocks_within(range));
  }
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

bool Ledger::verified(BlockIndex block) const {
  return held_.contains(block) && vouched_.contains(block) && !unchecked_.contains(block);
}

std::optional<BlockIndex> Ledger::first_from(SourceId source) const {
  auto block = held_.next(0);
  while (block && (reused_.contains(*block) || suppliers_[*block] != source)) {
    block = held_.next(*block + 1);
  }
  return block;
}

bool Ledger::hold(BlockIndex block, const Hash& hash, SourceId source) {
  if (doubted_.contains(block) && hashes_[block] != hash) lasting_.caught.insert(suppliers_[block]);
  doubted_.erase(block);
  hashes_[block] = hash;
  suppliers_[block] = source;
  held_.insert(block);
  unclaimed_.insert(block);
  judge(block);
  return held_.contains(block);
}

bool Ledger::compare(BlockIndex block, const Hash& hash, SourceId source) {
  if (hashes_[block] != hash) lasting_.caught.insert(source);
  return hashes_[block] == hash;
}

void Ledger::judge(BlockIndex block) {
  if (!verified(block)) return;
  if (hashes_[block] != vouched_hashes_[block]) {
    if (!reused_.contains(block)) lasting_.caught.insert(suppliers_[block]);
    drop(block);
  } else if (lasting_.watcher) {
    lasting_.watcher(block);
  }
}

void Ledger::drop(BlockIndex block) {
  for (BlockSet* set : {&held_, &unchecked_, &unclaimed_, &reused_}) set->erase(block);
  lasting_.first_dropped = std::min(block, lasting_.first_dropped.value_or(block));
}

std::optional<BlockIndex> Ledger::take_first_dropped() {
  return std::exchange(lasting_.first_dropped, std::nullopt);
}

void Ledger::note_reading(BlockIndex block, const Reading& reading) {
  if (strays_.contains(block)) {
    strays_.erase(block);
    // In a partial file, zeros are far likelier to be a hole that was not told of than content.
    if (!reading.hash || (reading.all_zero && !in_older_)) return;
    reused_.insert(block);
    hold(block, *reading.hash);
  } else if (reading.hash == hashes_[block]) {
    unchecked_.erase(block);
    judge(block);
  } else {
    drop(block);
  }
}

void Ledger::vouch(BlockIndex block, const Hash& hash) {
  if (vouched_.contains(block) && vouched_hashes_[block] == hash) return;
  vouched_hashes_.resize(hashes_.size());
  vouched_hashes_[block] = hash;
  vouched_.insert(block);
  judge(block);
  if (!verified(block) && lasting_.watcher) lasting_.watcher(block);
}

uint32_t Ledger::keep_matching(std::span<const Hash> hashes) {
  assert(hashes.size() == hashes_.size());
  const uint32_t before = held_.count();
  for (BlockIndex block = 0; block < hashes.size(); ++block) vouch(block, hashes[block]);
  return before - held_.count();
}

uint32_t Ledger::keep_only_from(SourceId source) {
  const uint32_t before = held_.count();
  for (auto block = held_.next(0); block; block = held_.next(*block + 1)) {
    const bool reused = reused_.contains(*block);
    if (!reused && suppliers_[*block] == source) continue;
    if (!reused) doubted_.insert(*block);
    drop(*block);
  }
  return before - held_.count();
}

void Ledger::reshape(const Geometry& geometry) {
  Ledger next(geometry);
  for (auto block = held_.next(0); block; block = held_.next(*block + 1)) {
    const bool fits = *block < geometry.block_count() &&
                      geometry.block_bytes() == geometry_.block_bytes() &&
                      geometry.range_of(*block) == geometry_.range_of(*block);
    if (!fits) {
      drop(*block);
      continue;
    }
    next.hold(*block, hashes_[*block], suppliers_[*block]);
    if (in_older_ || unchecked_.contains(*block)) next.unchecked_.insert(*block);
    if (reused_.contains(*block)) next.reused_.insert(*block);
  }
  if (geometry == geometry_) {
    next.vouched_ = std::move(vouched_);
    next.vouched_hashes_ = std::move(vouched_hashes_);
    next.doubted_ = std::move(doubted_);
    next.hashes_ = std::move(hashes_);
    next.suppliers_ = std::move(suppliers_);
  }
  next.lasting_ = std::move(lasting_);
  *this = std::move(next);
}

void Ledger::start_over(const Geometry& geometry) {
  Ledger next(geometry);
  next.lasting_ = std::move(lasting_);
  next.lasting_.first_dropped = 0;
  *this = std::move(next);
}

void Ledger::adopt_older(const Geometry& geometry) {
  start_over(geometry);
  strays_.insert(geometry.blocks_within({0, std::min(older()->size_bytes, geometry.file_bytes())}));
  in_older_ = true;
}

std::optional<Hash> Ledger::provenance_of_all() const {
  for (auto block = held_.next(0); provenance_ && block; block = held_.next(*block + 1)) {
    if (!has_provenance(*block)) return std::nullopt;
  }
  return provenance_;
}

Claims Ledger::take_unclaimed() {
  Claims claims{.geometry = geometry_, .provenance = provenance_};
  if (in_older_) return claims;
  claims.blocks.reserve(unclaimed_.count());
  for (auto block = unclaimed_.next(0); block; block = unclaimed_.next(*block + 1)) {
    if (!provenance_ || has_provenance(*block)) claims.blocks.push_back({*block, hashes_[*block]});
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
