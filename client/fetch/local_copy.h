#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "client/fetch/engine.h"
#include "client/fetch/ledger.h"
#include "client/output/sink.h"

namespace circus {

// Neighbouring bytes of a file on their way to the disk: whole slices, unless they end the file.
struct Piece {
  BufferPool::Buffer buffer;
  ByteRange range;

  [[nodiscard]] std::string_view bytes() const { return {buffer->data(), range.size}; }
};

// One file as far as we have it: its ledger, and its sink with all the work on that. It reads back
// what earlier runs left and makes checkpoints by itself. Any number of exchanges may feed it, as
// long as they bring different blocks. Destroy it only once commit or abandon has finished.
class LocalCopy {
 public:
  static constexpr Duration kCheckpointInterval = 5s;

  // Opens the sink. `on_change` is called whenever a piece of work has finished.
  LocalCopy(Engine& engine, std::unique_ptr<Sink> sink, std::function<void()> on_change);

  [[nodiscard]] Ledger& ledger() { return ledger_; }
  [[nodiscard]] const Ledger& ledger() const { return ledger_; }
  // The first failure. After it nothing is written.
  [[nodiscard]] const std::optional<Error>& error() const { return error_; }
  // Whether opening or one of the four calls below is still under way. They run in turn.
  [[nodiscard]] bool busy() const { return !solo_tasks_.empty(); }

  // Sizes the sink and the ledger for this file, keeping the blocks that fit.
  void prepare(const Geometry& geometry);
  // Sizes the sink for a file that does not come in blocks, and empties the ledger.
  void prepare_afresh(uint64_t file_bytes);
  void commit(uint64_t file_bytes, std::optional<FileTime> modified);
  // Saves what is held for another run.
  void abandon();
  [[nodiscard]] bool kept_for_resume() const { return kept_for_resume_; }

  // Hashes and writes a piece, after any prepare that is under way. `stored` gets the hashes of its
  // slices, or none after a failure.
  using Stored = std::function<void(const std::vector<Hash>&)>;
  void store(Piece piece, Stored stored);

 private:
  // Runs `work` on a worker, and then `then` with its result. A failure becomes error().
  template <typename Work, typename Then>
  void run(Work work, Then then);
  // Queues a task that starts when no job is running, and keeps others out until its own is done.
  void run_solo(std::function<void()> task);
  void start_work();
  void start_write(Piece piece, Stored stored);
  void start_reading_back();
  void start_checkpoint();

  Engine& engine_;
  const std::unique_ptr<Sink> sink_;
  const std::function<void()> on_change_;
  Ledger ledger_;
  std::optional<Error> error_;
  bool prepared_ = false;
  bool kept_for_resume_ = false;

  size_t running_jobs_ = 0;
  std::deque<std::function<void()>> solo_tasks_;
  bool solo_running_ = false;
  std::deque<std::pair<Piece, Stored>> waiting_pieces_;
  size_t running_reads_ = 0;
  BlockIndex read_cursor_ = 0;
  Timer checkpoint_timer_;
};

}  // namespace circus
