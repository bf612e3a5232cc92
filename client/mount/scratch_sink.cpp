#include "client/mount/scratch_sink.h"

#include <fcntl.h>

#include <utility>

#include "client/fetch/slices.h"
#include "common/file_io.h"
#include "proto/merkle.h"

namespace circus {
namespace {

constexpr std::string_view kScratchName = "a scratch file in the cache folder";

Failure other_version() { return fail("it has changed on the server", ESTALE); }

}  // namespace

Scratch::Scratch(const CacheFolder& folder, FilePtr file, BlockSet cached)
    : folder_(folder),
      file_(std::move(file)),
      cached_(std::move(cached)),
      written_(cached_.capacity()) {}

BlockSet Scratch::take_written() {
  const std::lock_guard lock(mutex_);
  return std::exchange(written_, BlockSet(cached_.capacity()));
}

std::optional<std::string> Scratch::read_verified(BlockIndex block, const Hash& hash) const {
  const ByteRange range = file_->geometry().range_of(block);
  std::string bytes(range.size, '\0');
  const auto count = read_at(data_.get(), bytes, range.offset, kScratchName);
  if (count != range.size || hash_block(file_->geometry(), bytes) != hash) return std::nullopt;
  return bytes;
}

// A download writes whole slices, but for the file's last.
void Scratch::note_written(ByteRange range) {
  const Geometry& geometry = file_->geometry();
  const std::lock_guard lock(mutex_);
  for (uint64_t offset = range.offset; offset < range.end(); offset += kSliceBytes) {
    const auto block = static_cast<BlockIndex>(offset / geometry.block_bytes());
    const ByteRange whole = geometry.range_of(block);
    const auto slice_count = static_cast<uint32_t>((whole.size - 1) / kSliceBytes + 1);
    BlockSet& slices = unfinished_.try_emplace(block, slice_count).first->second;
    slices.insert(static_cast<BlockIndex>((offset - whole.offset) / kSliceBytes));
    if (!slices.is_full()) continue;
    unfinished_.erase(block);
    written_.insert(block);
  }
}

Result<Leftovers> ScratchSink::open() {
  auto data = scratch_->folder_.scratch_file();
  if (!data) return fail(data.error());
  scratch_->data_ = std::move(*data);

  const RemoteFile& file = *scratch_->file_;
  Leftovers leftovers{{file.geometry()}};
  for (auto block = scratch_->cached_.next(0); block; block = scratch_->cached_.next(*block + 1)) {
    const ByteRange range = file.geometry().range_of(*block);
    const auto bytes = scratch_->folder_.read(file.key(*block), {0, range.size});
    if (!bytes) continue;
    const auto written = write_at(scratch_->data_.get(), *bytes, range.offset, kScratchName);
    if (!written) return fail(written.error());
    leftovers.data.push_back(range);
  }
  return leftovers;
}

Result<> ScratchSink::prepare(uint64_t file_bytes) {
  if (file_bytes != scratch_->file_->geometry().file_bytes()) return other_version();
  return {};
}

Result<> ScratchSink::write(uint64_t offset, std::string_view bytes) {
  if (offset + bytes.size() > scratch_->file_->geometry().file_bytes()) return other_version();
  auto written = write_at(scratch_->data_.get(), bytes, offset, kScratchName);
  if (written) scratch_->note_written({offset, bytes.size()});
  return written;
}

Descriptor ScratchSink::open_for_peers() const {
  return Descriptor(fcntl(scratch_->data_.get(), F_DUPFD_CLOEXEC, 0));
}

Result<size_t> ScratchSink::read(uint64_t offset, std::span<char> buffer) {
  return read_at(scratch_->data_.get(), buffer, offset, kScratchName);
}

}  // namespace circus
