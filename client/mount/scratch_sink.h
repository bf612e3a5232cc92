#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "client/mount/cache_folder.h"
#include "client/mount/remote_file.h"
#include "client/output/sink.h"
#include "proto/block_set.h"

namespace circus {

// A nameless file in the cache folder that a download fills, and the news of which blocks it has
// written. Thread-safe.
class Scratch {
 public:
  // `cached` are the blocks that need not be fetched.
  Scratch(const CacheFolder& folder, FilePtr file, BlockSet cached);

  // The blocks whose last bytes were written since the last call. None of them is verified.
  [[nodiscard]] BlockSet take_written();
  // Blocks. Gives nothing unless the block has this hash.
  [[nodiscard]] std::optional<std::string> read_verified(BlockIndex block, const Hash& hash) const;

 private:
  friend class ScratchSink;

  void note_written(ByteRange range);

  const CacheFolder& folder_;
  const FilePtr file_;
  const BlockSet cached_;
  Descriptor data_;

  std::mutex mutex_;
  std::map<BlockIndex, BlockSet> unfinished_;  // The slices that each has.
  BlockSet written_;
};

// Starts with the cached blocks, as leftovers. Nothing of it outlasts the mount.
class ScratchSink final : public Sink {
 public:
  explicit ScratchSink(std::shared_ptr<Scratch> scratch) : scratch_(std::move(scratch)) {}

  Result<Leftovers> open() override;
  Result<> prepare(uint64_t file_bytes) override;
  Result<> write(uint64_t offset, std::string_view bytes) override;
  Result<size_t> read(uint64_t offset, std::span<char> buffer) override;
  [[nodiscard]] Descriptor open_for_peers() const override;
  Result<> checkpoint(const Claims&) override { return {}; }
  Result<> commit(uint64_t, std::optional<FileTime>) override { return {}; }
  bool abandon() override { return false; }

 private:
  const std::shared_ptr<Scratch> scratch_;
};

}  // namespace circus
