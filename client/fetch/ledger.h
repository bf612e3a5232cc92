#pragma once

#include <optional>
#include <span>
#include <vector>

#include "client/output/sink.h"
#include "proto/block_set.h"

namespace circus {

// What we have of one file, block by block. No I/O.
//
// A block is *held* once it is written and we know its hash. That does not make it the right
// block: only the root over all of them says so. A block that an earlier run's journal claims is
// held too, but *unchecked* until it has been read back. A *stray* is data that was found with no
// claim on it, and is not held until it has been read.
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

  // A block has arrived, matched its hash and been written.
  void hold(BlockIndex block, const Hash& hash);

  // What reading an unchecked block or a stray showed.
  struct Reading {
    std::optional<Hash> hash;  // None if the file ends too soon.
    bool all_zero = false;
  };
  void note_reading(BlockIndex block, const Reading& reading);

  // Drops the blocks that differ from a list of all the file's hashes, and returns how many.
  uint32_t keep_matching(std::span<const Hash> hashes);
  // Keeps the blocks that cover the same bytes in both geometries. All become unclaimed.
  void reshape(const Geometry& geometry);

  // The held blocks that this run's journal lacks, which from now on it is taken to have.
  [[nodiscard]] Claims take_unclaimed();

 private:
  void drop(BlockIndex block);
  [[nodiscard]] uint64_t bytes_in(const BlockSet& blocks) const;

  Geometry geometry_;
  std::vector<Hash> hashes_;
  BlockSet held_;
  BlockSet unchecked_;
  BlockSet unclaimed_;
  BlockSet reused_;
  BlockSet strays_;
};

}  // namespace circus
