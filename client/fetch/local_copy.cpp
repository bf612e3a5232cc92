#include "client/fetch/local_copy.h"

#include <algorithm>
#include <utility>

#include "client/fetch/slices.h"
#include "proto/merkle.h"

namespace circus {
namespace {

// Leaves most of the workers to the download that runs beside them.
constexpr size_t kMaxRunningReads = 2;
constexpr uint64_t kBytesPerRead = 8 * kMiB;

bool is_all_zero(std::string_view bytes) {
  return bytes.empty() || (bytes[0] == 0 && bytes.substr(1) == bytes.substr(0, bytes.size() - 1));
}

Result<std::vector<Ledger::Reading>> read_back(Sink& sink, const Geometry& geometry, BlockRun run,
                                               std::span<char> buffer) {
  std::vector<Ledger::Reading> readings(run.count, {.all_zero = true});
  const ByteRange range = geometry.range_of(run);
  BlockHasher hasher(geometry);
  for (uint64_t offset = range.offset; offset < range.end();) {
    const auto count =
        sink.read(offset, buffer.first(std::min(buffer.size(), range.end() - offset)));
    if (!count) return fail(count.error());
    if (*count == 0) break;
    for (size_t start = 0; start < *count; start += kSliceBytes) {
      const auto block = static_cast<BlockIndex>(offset / geometry.block_bytes());
      const uint64_t size = std::min(kSliceBytes, range.end() - offset);
      if (start + size > *count) return readings;
      const std::string_view slice(buffer.data() + start, size);
      Ledger::Reading& reading = readings[block - run.first];
      reading.all_zero = reading.all_zero && is_all_zero(slice);
      hasher.add(slice);
      offset += size;
      if (offset == geometry.range_of(block).end()) reading.hash = hasher.finish();
    }
  }
  return readings;
}

}  // namespace

template <typename Work, typename Then>
void LocalCopy::run(Work work, Then then) {
  ++running_jobs_;
  engine_.offload(std::move(work), [this, then = std::move(then)](auto result) {
    if (!result && !error_) error_ = result.error();
    then(result);
    --running_jobs_;
    if (std::exchange(solo_running_, false)) solo_tasks_.pop_front();
    start_work();
    on_change_();
  });
}

LocalCopy::LocalCopy(Engine& engine, std::unique_ptr<Sink> sink, std::function<void()> on_change)
    : engine_(engine),
      sink_(std::move(sink)),
      on_change_(std::move(on_change)),
      checkpoint_timer_(engine, [this] { start_checkpoint(); }) {
  run_solo([this] {
    run([this] { return sink_->open(); },
        [this](const Result<Leftovers>& leftovers) {
          if (leftovers) ledger_ = Ledger(*leftovers);
        });
  });
}

void LocalCopy::prepare(const Geometry& geometry) {
  run_solo([this, geometry] {
    run([this, geometry] { return sink_->prepare(geometry.file_bytes()); },
        [this, geometry](const Result<>& prepared) {
          // Even a failure may have withdrawn the claims.
          ledger_.reshape(prepared ? geometry : ledger_.geometry());
          prepared_ = prepared.has_value();
          read_cursor_ = 0;
          checkpoint_timer_.start(ledger_.held().empty() ? kCheckpointInterval : Duration{});
        });
  });
}

void LocalCopy::prepare_afresh(uint64_t file_bytes) {
  run_solo([this, file_bytes] {
    ledger_ = Ledger();
    run([this, file_bytes] { return sink_->prepare(file_bytes); }, [](const Result<>&) {});
  });
}

void LocalCopy::commit(uint64_t file_bytes, std::optional<FileTime> modified) {
  run_solo([this, file_bytes, modified] {
    checkpoint_timer_.cancel();
    // A checkpoint that was under way may have failed since the caller looked.
    run(
        [this, file_bytes, modified, error = error_]() -> Result<> {
          if (error) return fail(*error);
          return sink_->commit(file_bytes, modified);
        },
        [](const Result<>&) {});
  });
}

void LocalCopy::abandon() {
  run_solo([this] {
    checkpoint_timer_.cancel();
    run(
        [this, claims = ledger_.take_unclaimed()]() -> Result<bool> {
          // If this fails, the next run finds the blocks by hashing.
          if (!claims.blocks.empty()) (void)sink_->checkpoint(claims);
          return sink_->abandon();
        },
        [this](const Result<bool>& kept) {
          kept_for_resume_ = *kept;
          read_cursor_ = kMaxBlockCount;
        });
  });
}

void LocalCopy::store(Piece piece, Stored stored) {
  waiting_pieces_.emplace_back(std::move(piece), std::move(stored));
  start_work();
}

void LocalCopy::run_solo(std::function<void()> task) {
  solo_tasks_.push_back(std::move(task));
  start_work();
}

void LocalCopy::start_work() {
  if (busy()) {
    if (running_jobs_ > 0) return;
    solo_running_ = true;
    solo_tasks_.front()();
    return;
  }
  for (auto& [piece, stored] : std::exchange(waiting_pieces_, {})) {
    start_write(std::move(piece), std::move(stored));
  }
  start_reading_back();
}

void LocalCopy::start_write(Piece piece, Stored stored) {
  if (error_) return stored({});
  run(
      [this, piece = std::move(piece)]() -> Result<std::vector<Hash>> {
        std::vector<Hash> hashes = hash_slices(piece.range.offset, piece.bytes());
        const Result<> written = sink_->write(piece.range.offset, piece.bytes());
        if (!written) return fail(written.error());
        return hashes;
      },
      [stored = std::move(stored)](const auto& hashes) {
        stored(hashes.value_or(std::vector<Hash>{}));
      });
}

// Strays come first, since they decide what to ask for. Claimed blocks can wait until the server
// has answered, and are then read beside the download.
void LocalCopy::start_reading_back() {
  const Geometry geometry = ledger_.geometry();
  const BlockSet& unread = prepared_ ? ledger_.unchecked() : ledger_.strays();
  while (!error_ && running_reads_ < kMaxRunningReads && read_cursor_ < geometry.block_count()) {
    const BlockRun blocks = unread.first_run({read_cursor_, geometry.block_count() - read_cursor_},
                                             geometry.blocks_for(kBytesPerRead));
    read_cursor_ = blocks.empty() ? geometry.block_count() : blocks.end();
    if (blocks.empty()) return;
    ++running_reads_;
    run(
        [this, geometry, blocks, buffer = engine_.buffers().take()] {
          return read_back(*sink_, geometry, blocks, *buffer);
        },
        [this, blocks](const auto& readings) {
          --running_reads_;
          for (uint32_t i = 0; readings && i < blocks.count; ++i) {
            ledger_.note_reading(blocks.first + i, (*readings)[i]);
          }
        });
  }
}

void LocalCopy::start_checkpoint() {
  Claims claims = busy() || error_ ? Claims{} : ledger_.take_unclaimed();
  if (claims.blocks.empty()) return checkpoint_timer_.start(kCheckpointInterval);
  run([this, claims = std::move(claims)] { return sink_->checkpoint(claims); },
      [this](const Result<>&) { checkpoint_timer_.start(kCheckpointInterval); });
}

}  // namespace circus
