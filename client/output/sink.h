#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "common/error.h"
#include "proto/frames.h"

namespace circus {

// Blocks of one file, and the hashes that they had when they were written.
struct Claims {
  struct Block {
    BlockIndex index = 0;
    Hash hash{};
    friend bool operator==(const Block&, const Block&) = default;
  };
  Geometry geometry;
  std::vector<Block> blocks;
  friend bool operator==(const Claims&, const Claims&) = default;
};

// What an earlier run left. None of it is to be believed before it has been hashed again.
struct Leftovers {
  Claims claims;
  std::vector<ByteRange> data;  // Everything but the holes, claimed or not.
};

// Where a download's bytes go. Every call may block, and is made on a worker thread. Calls of
// write, read and one of checkpoint may overlap; each of the others runs alone.
class Sink {
 public:
  virtual ~Sink() = default;

  // The first call. Creates nothing. Fails with EWOULDBLOCK if another download has the target.
  virtual Result<Leftovers> open() = 0;
  // Makes room for a file of this size, keeping the bytes that fit, and withdraws all claims.
  virtual Result<> prepare(uint64_t file_bytes) = 0;
  // The bytes are not verified yet, so nobody may see them before commit. They may lie past the
  // prepared size.
  virtual Result<> write(uint64_t offset, std::string_view bytes) = 0;
  // Reads leftovers. Fills the buffer, except at the end of what there is.
  virtual Result<size_t> read(uint64_t offset, std::span<char> buffer) = 0;
  // Makes these written blocks outlast a power cut, then adds them to this run's claims.
  virtual Result<> checkpoint(const Claims& claims) = 0;

  // The last call is a commit that succeeds, which publishes the file, or else abandon, which
  // returns whether anything is kept for another run.
  virtual Result<> commit(uint64_t file_bytes, std::optional<FileTime> modified) = 0;
  virtual bool abandon() = 0;
};

}  // namespace circus
