#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "common/descriptor.h"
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
  std::optional<Hash> provenance;  // Stands for the plain file that they are all from.
  friend bool operator==(const Claims&, const Claims&) = default;
};

// The file that has the target's name already.
struct OlderFile {
  uint64_t size_bytes = 0;
  std::optional<Hash> provenance;  // Its label, if it has not been written to since.
  FileTime modified;
  bool is_page = false;  // It looks like HTML.
};

// How far past the bytes that a stream has emitted it can be written to.
[[nodiscard]] inline uint64_t stream_window_bytes(const Geometry& geometry) {
  return std::max(32 * kMiB, uint64_t{2} * geometry.block_bytes());
}

// What an earlier run left. None of it is to be believed before it has been hashed again.
struct Leftovers {
  Claims claims;
  std::vector<ByteRange> data;  // Everything but the holes, claimed or not.
  std::optional<OlderFile> older;
};

// Where a download's bytes go. Every call may block, and is made on a worker thread. Calls of
// write, the reads, and one each of checkpoint and emit may overlap; each of the others runs alone.
class Sink {
 public:
  virtual ~Sink() = default;

  enum class Access {
    kRandom,
    kWriteOnly,
    kStream,  // Holds only a window of the file, which emit moves on.
  };
  // Does not block, and is the same throughout.
  [[nodiscard]] virtual Access access() const { return Access::kRandom; }

  // The first call. Creates nothing. Fails with EWOULDBLOCK if another download has the target.
  virtual Result<Leftovers> open() = 0;
  // Makes room for a file of this size, keeping the bytes that fit, and withdraws all claims.
  virtual Result<> prepare(uint64_t file_bytes) = 0;
  // The bytes are not verified yet, so nobody may see them before commit. They may lie past the
  // prepared size.
  virtual Result<> write(uint64_t offset, std::string_view bytes) = 0;
  // Reads what was left or written. Fills the buffer, except at the end of what there is.
  virtual Result<size_t> read(uint64_t offset, std::span<char> buffer) = 0;
  // Makes these written blocks outlast a power cut, then adds them to this run's claims.
  virtual Result<> checkpoint(const Claims& claims) = 0;
  // For a stream: these are the next bytes of the file, and may be seen.
  virtual Result<> emit(std::string_view /*bytes*/) { return {}; }
  // For a sink that told of an older file. What cannot be read of that is not there.
  virtual Result<size_t> read_older(uint64_t /*offset*/, std::span<char> /*buffer*/) { return 0; }
  // After prepare: a descriptor of its own in which each held block lies at its offset, and stays
  // for as long as that is open. None if the sink has no such file. Does not block.
  [[nodiscard]] virtual Descriptor open_for_peers() const { return {}; }
  // What is written from now on will soon be read through that. Does not block.
  virtual void expect_readers() {}
  // Has the commit that follows mark the file with where it came from.
  virtual void label(const Hash& /*provenance*/) {}

  // The last call is a commit that succeeds, which publishes the file; or keep_older, where that is
  // the file already; or else abandon, which returns whether anything is kept for another run.
  virtual Result<> keep_older(std::optional<FileTime> /*modified*/) { return {}; }
  virtual Result<> commit(uint64_t file_bytes, std::optional<FileTime> modified) = 0;
  virtual bool abandon() = 0;
};

}  // namespace circus
