#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "client/fetch/engine.h"
#include "client/fetch/follower.h"
#include "client/fetch/ledger.h"
#include "client/output/sink.h"

namespace circus {

// Neighbouring bytes of a file on their way to the disk: whole slices, unless they end the file.
struct Piece {
  BufferPool::Buffer buffer;
  ByteRange range;
  bool to_write = true;  // Or only to hash.

  [[nodiscard]] std::string_view bytes() const { return {buffer->data(), range.size}; }
};

// One file as far as we have it: its ledger, and its sink with all the work on that. It reads back
// what earlier runs left and makes checkpoints by itself. Any number of exchanges may feed it, as
// long as they bring different blocks. Destroy it only once commit or abandon has finished.
class LocalCopy {
 public:
  static constexpr Duration kCheckpointInterval = 5s;

  // Opens the sink. `on_change` is called whenever a piece of work has finished.
  LocalCopy(Engine& engine, std::unique_ptr<Sink> sink, std::optional<Checksum::Algorithm> checksum,
            std::function<void()> on_change);

  [[nodiscard]] Ledger& ledger() { return ledger_; }
  [[nodiscard]] const Ledger& ledger() const { return ledger_; }
  // The first failure. After it nothing is written.
  [[nodiscard]] const std::optional<Error>& error() const { return error_; }
  // Whether opening or one of the five calls below is still under way. They run in turn.
  [[nodiscard]] bool busy() const { return !solo_tasks_.empty(); }

  // Sizes the sink and the ledger for this file, keeping the blocks that fit.
  void prepare(const Geometry& geometry, const std::optional<Hash>& provenance = {});
  // The same, keeping nothing. A file of unknown length has the empty geometry.
  void prepare_afresh(const Geometry& geometry, const std::optional<Hash>& provenance);
  // Hashes the older file as blocks of this one: Ledger::adopt_older.
  void adopt_older(const Geometry& geometry);
  // Publishes the file, or leaves the older one in place if the blocks are still there.
  void commit(uint64_t file_bytes, std::optional<FileTime> modified);
  // Saves what is held for another run.
  void abandon();
  [[nodiscard]] bool kept_for_resume() const { return kept_for_resume_; }

  // Hashes and writes a piece, after any prepare that is under way. `stored` gets the hashes of its
  // slices, or none after a failure.
  using Stored = std::function<void(const std::vector<Hash>&)>;
  void store(Piece piece, Stored stored);
  // This many bytes from the start of a file of unknown length have been stored.
  void note_unsized_bytes(uint64_t bytes) { unsized_bytes_ = bytes; }

  // As the sink's. Both require that it has been prepared, and !busy().
  [[nodiscard]] Descriptor open_for_peers() const { return sink_->open_for_peers(); }
  void expect_readers() { sink_->expect_readers(); }

  // Whether the sink takes blocks only in about their order, and up to where it does so now.
  [[nodiscard]] bool ordered() const { return sink_->access() == Sink::Access::kStream; }
  [[nodiscard]] uint64_t writable_end() const;
  // Whether all these bytes have been through the checksum and out of a stream, as far as needed.
  [[nodiscard]] bool caught_up(uint64_t file_bytes);
  [[nodiscard]] const Follower& follower() const { return follower_; }

 private:
  // Runs `work` on a worker, and then `then` with its result. A failure becomes error().
  template <typename Work, typename Then>
  void run(Work work, Then then);
  // Queues a task that starts when no job is running, and keeps others out until its own is done.
  void run_solo(std::function<void()> task);
  void start_work();
  void start_write(Piece piece, Stored stored);
  void start_reading_back();
  void start_following();
  void start_checkpoint();
  void start_prepare(const Geometry& geometry, const std::optional<Hash>& provenance);

  Engine& engine_;
  const std::unique_ptr<Sink> sink_;
  const std::function<void()> on_change_;
  Ledger ledger_;
  std::optional<Error> error_;
  bool prepared_ = false;
  bool copies_older_ = false;  // The unchecked blocks are in the older file.
  bool closed_ = false;
  bool kept_for_resume_ = false;
  uint64_t unsized_bytes_ = 0;
  Follower follower_;

  size_t running_jobs_ = 0;
  std::deque<std::function<void()>> solo_tasks_;
  bool solo_running_ = false;
  std::deque<std::pair<Piece, Stored>> waiting_pieces_;
  size_t running_reads_ = 0;
  BlockIndex read_cursor_ = 0;
  Timer checkpoint_timer_;
};

}  // namespace circus
