#pragma once

#include <functional>
#include <optional>
#include <set>
#include <span>
#include <vector>

#include "client/output/sink.h"
#include "proto/block_set.h"

namespace circus {

// One of a download's servers or peers. The URL is 0, and its mirrors follow in their order.
using SourceId = uint16_t;

// What we have of one file, block by block. No I/O.
//
// A block is *held* once it is written and we know its hash. That does not make it the right
// block: only the root over all of them says so, or the hash that the origin has *vouched* for. A
// block that an earlier run's journal claims is held too, but *unchecked* until it has been read
// back. A *stray* is data that was found with no claim on it, and is not held until it is read.
class Ledger {
 public:
  Ledger() = default;
  explicit Ledger(const Geometry& geometry);
  explicit Ledger(const Leftovers& leftovers);

  [[nodiscard]] const Geometry& geometry() const { return geometry_; }
  [[nodiscard]] const BlockSet& held() const { return held_; }
  [[nodiscard]] const BlockSet& unchecked() const { return unchecked_; }
  [[nodiscard]] const BlockSet& strays() const { return strays_; }
  [[nodiscard]] uint64_t held_bytes() const { return bytes_in(held_); }
  // The part of that which came from earlier runs.
  [[nodiscard]] uint64_t reused_bytes() const { return bytes_in(reused_); }
  // Requires that every block is held and none is unchecked.
  [[nodiscard]] std::optional<Hash> root() const;
  // Whether it is held, checked, and has the hash that was vouched for.
  [[nodiscard]] bool verified(BlockIndex block) const;
  // Requires that the block is vouched for.
  [[nodiscard]] const Hash& vouched_hash(BlockIndex block) const { return vouched_hashes_[block]; }
  [[nodiscard]] std::optional<BlockIndex> first_from(SourceId source) const;
  // Whether this source has been caught with other content.
  [[nodiscard]] bool discredited(SourceId source) const { return lasting_.caught.contains(source); }

  // `watcher` is called for a block when its hash is vouched for, and when it becomes verified.
  // It must not change the ledger.
  void watch(std::function<void(BlockIndex)> watcher) { lasting_.watcher = std::move(watcher); }

  // A block that was not held has been written. Refuses one that is not as vouched for.
  bool hold(BlockIndex block, const Hash& hash, SourceId source = 0);
  // Whether a source's block is the same as the one held.
  bool compare(BlockIndex block, const Hash& hash, SourceId source);

  // What reading an unchecked block or a stray showed.
  struct Reading {
    std::optional<Hash> hash;  // None if the file ends too soon.
    bool all_zero = false;
  };
  void note_reading(BlockIndex block, const Reading& reading);

  // Drops the block if it differs; an unchecked one only once it has been read.
  void vouch(BlockIndex block, const Hash& hash);
  // Vouches for a list of all the file's hashes, and returns how many blocks that dropped.
  uint32_t keep_matching(std::span<const Hash> hashes);
  void forget_vouches() { vouched_.erase(geometry_.all()); }
  // Drops all that this source did not supply in this run, and returns how many blocks. Whoever
  // supplied one that then comes back different is discredited. Requires none to be unchecked.
  uint32_t keep_only_from(SourceId source);
  // The lowest block that has been dropped since the last call.
  [[nodiscard]] std::optional<BlockIndex> take_first_dropped();

  // Keeps the blocks that cover the same bytes in both geometries. All become unclaimed.
  void reshape(const Geometry& geometry);
  void start_over(const Geometry& geometry);

  // The file that has the target's name already, if there is one.
  [[nodiscard]] const std::optional<OlderFile>& older() const { return lasting_.older; }
  // Starts over with that file's blocks as strays. They stay there until the next reshape, which
  // makes them unchecked: reading them back then copies them.
  void adopt_older(const Geometry& geometry);
  [[nodiscard]] bool in_older() const { return in_older_; }

  // The plain file that the origin's blocks, and those reused, are from: PlainOffer::provenance.
  [[nodiscard]] const std::optional<Hash>& provenance() const { return provenance_; }
  void set_provenance(const std::optional<Hash>& provenance) {
    provenance_ = provenance;
    provenance_source_ = lasting_.origin;
  }
  // Whose file the next provenance stands for.
  void set_origin(SourceId source) { lasting_.origin = source; }
  // The provenance, unless a held block is a mirror's.
  [[nodiscard]] std::optional<Hash> provenance_of_all() const;
  // The held blocks that this run's journal lacks, which from now on it is taken to have. Under a
  // provenance, none is a mirror's.
  [[nodiscard]] Claims take_unclaimed();

 private:
  void drop(BlockIndex block);
  [[nodiscard]] bool has_provenance(BlockIndex block) const {
    return reused_.contains(block) || suppliers_[block] == provenance_source_;
  }
  // Holds a checked block to its vouched hash.
  void judge(BlockIndex block);
  [[nodiscard]] uint64_t bytes_in(const BlockSet& blocks) const;

  Geometry geometry_;
  std::vector<Hash> hashes_;
  std::vector<Hash> vouched_hashes_;  // Empty until the first.
  std::vector<SourceId> suppliers_;
  BlockSet held_;
  BlockSet unchecked_;
  BlockSet unclaimed_;
  BlockSet reused_;
  BlockSet strays_;
  BlockSet vouched_;
  BlockSet doubted_;  // Dropped by keep_only_from, and not held again yet.
  std::optional<Hash> provenance_;
  SourceId provenance_source_ = 0;
  bool in_older_ = false;

  // What outlasts a change of geometry.
  struct Lasting {
    std::optional<OlderFile> older;
    SourceId origin = 0;
    std::set<SourceId> caught;
    std::optional<BlockIndex> first_dropped;
    std::function<void(BlockIndex)> watcher;
  };
  Lasting lasting_;
};

}  // namespace circus
