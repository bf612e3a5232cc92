#include "client/fetch/local_copy.h"

#include <algorithm>
#include <utility>

#include "client/fetch/read_back.h"
#include "client/fetch/slices.h"

namespace circus {
namespace {

// Leaves most of the workers to the download that runs beside them.
constexpr size_t kMaxRunningReads = 2;
constexpr uint64_t kBytesPerRead = 8 * kMiB;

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

LocalCopy::LocalCopy(Engine& engine, std::unique_ptr<Sink> sink,
                     std::optional<Checksum::Algorithm> checksum, std::function<void()> on_change)
    : engine_(engine),
      sink_(std::move(sink)),
      on_change_(std::move(on_change)),
      follower_(*sink_, checksum),
      checkpoint_timer_(engine, [this] { start_checkpoint(); }) {
  run_solo([this] {
    run([this] { return sink_->open(); },
        [this](const Result<Leftovers>& leftovers) {
          if (leftovers) ledger_ = Ledger(*leftovers);
        });
  });
}

void LocalCopy::prepare(const Geometry& geometry, const std::optional<Hash>& provenance) {
  run_solo([this, geometry, provenance] { start_prepare(geometry, provenance); });
}

void LocalCopy::prepare_afresh(const Geometry& geometry, const std::optional<Hash>& provenance) {
  run_solo([this, geometry, provenance] {
    ledger_.start_over(geometry);
    start_prepare(geometry, provenance);
  });
}

void LocalCopy::start_prepare(const Geometry& geometry, const std::optional<Hash>& provenance) {
  unsized_bytes_ = 0;
  run([this, geometry] { return sink_->prepare(geometry.file_bytes()); },
      [this, geometry, provenance](const Result<>& prepared) {
        if (!prepared && ledger_.in_older()) return;
        copies_older_ = copies_older_ || ledger_.in_older();
        // Even a failure may have withdrawn the claims.
        ledger_.reshape(prepared ? geometry : ledger_.geometry());
        ledger_.set_provenance(provenance);
        prepared_ = prepared.has_value();
        read_cursor_ = 0;
        checkpoint_timer_.start(ledger_.held().empty() ? kCheckpointInterval : Duration{});
      });
}

void LocalCopy::adopt_older(const Geometry& geometry) {
  run_solo([this, geometry] {
    run([] { return Result<>(); },
        [this, geometry](const Result<>&) {
          ledger_.adopt_older(geometry);
          prepared_ = false;
          read_cursor_ = 0;
        });
  });
}

void LocalCopy::commit(uint64_t file_bytes, std::optional<FileTime> modified) {
  run_solo([this, file_bytes, modified] {
    checkpoint_timer_.cancel();
    closed_ = true;
    // A checkpoint that was under way may have failed since the caller looked.
    run(
        [this, file_bytes, modified, error = error_, in_older = ledger_.in_older(),
         provenance = ledger_.provenance_of_all()]() -> Result<> {
          if (error) return fail(*error);
          if (in_older) return sink_->keep_older(modified);
          if (provenance) sink_->label(*provenance);
          return sink_->commit(file_bytes, modified);
        },
        [](const Result<>&) {});
  });
}

void LocalCopy::abandon() {
  run_solo([this] {
    checkpoint_timer_.cancel();
    closed_ = true;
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
  start_following();
  for (auto& [piece, stored] : std::exchange(waiting_pieces_, {})) {
    // A piece that waits keeps its buffer, and that holds up the network.
    if (error_ || piece.range.end() <= writable_end()) {
      start_write(std::move(piece), std::move(stored));
    } else {
      waiting_pieces_.emplace_back(std::move(piece), std::move(stored));
    }
  }
  start_reading_back();
}

void LocalCopy::start_write(Piece piece, Stored stored) {
  if (error_) return stored({});
  run(
      [this, piece = std::move(piece)]() -> Result<std::vector<Hash>> {
        std::vector<Hash> hashes = hash_slices(piece.range.offset, piece.bytes());
        if (!piece.to_write) return hashes;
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
  ReadFrom from = copies_older_ ? ReadFrom::kOlderIntoPartial : ReadFrom::kPartial;
  if (ledger_.in_older()) from = ReadFrom::kOlder;
  while (!error_ && running_reads_ < kMaxRunningReads && read_cursor_ < geometry.block_count()) {
    const BlockRun blocks = unread.first_run({read_cursor_, geometry.block_count() - read_cursor_},
                                             geometry.blocks_for(kBytesPerRead));
    read_cursor_ = blocks.empty() ? geometry.block_count() : blocks.end();
    if (blocks.empty()) return;
    ++running_reads_;
    run(
        [this, from, geometry, blocks, buffer = engine_.buffers().take()] {
          return read_back(*sink_, from, geometry, blocks, *buffer);
        },
        [this, blocks](const auto& readings) {
          --running_reads_;
          for (uint32_t i = 0; readings && i < blocks.count; ++i) {
            ledger_.note_reading(blocks.first + i, (*readings)[i]);
          }
        });
  }
}

void LocalCopy::start_following() {
  if (error_ || closed_ || !(prepared_ || ledger_.in_older())) return;
  const auto range = follower_.begin(ledger_, unsized_bytes_);
  if (!range) {
    error_ = range.error();
    return on_change_();
  }
  if (range->size == 0) return;
  run([this, range = *range, from_older = ledger_.in_older(),
       buffer = engine_.buffers().take()] { return follower_.pass(range, from_older, *buffer); },
      [this](const Result<>&) { follower_.end(); });
}

bool LocalCopy::caught_up(uint64_t file_bytes) {
  start_following();
  return !error_ && follower_.has_passed(file_bytes);
}

uint64_t LocalCopy::writable_end() const {
  if (!ordered()) return UINT64_MAX;
  return follower_.passed_bytes() + stream_window_bytes(ledger_.geometry());
}

void LocalCopy::start_checkpoint() {
  Claims claims = busy() || error_ ? Claims{} : ledger_.take_unclaimed();
  if (claims.blocks.empty()) return checkpoint_timer_.start(kCheckpointInterval);
  run([this, claims = std::move(claims)] { return sink_->checkpoint(claims); },
      [this](const Result<>&) { checkpoint_timer_.start(kCheckpointInterval); });
}

}  // namespace circus
