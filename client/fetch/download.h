#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "client/fetch/checksum.h"
#include "client/fetch/exchange.h"
#include "client/fetch/local_copy.h"
#include "client/fetch/planner.h"

namespace circus {

struct DownloadOptions {
  std::optional<Hash> root;  // Accept only this content.
  std::optional<Checksum> checksum;
  RetryLimits retry;
  Duration stall_timeout = 30s;
};

struct DownloadOutcome {
  tl::expected<Planner::Commit, FetchError> file;
  uint64_t origin_bytes = 0;  // Of file data, counting what had to be fetched twice.
  uint64_t reused_bytes = 0;  // Left by earlier runs.
  uint64_t kept_bytes = 0;    // After a failure: left for the next run.
  Duration elapsed{};
};

// One file from one URL into one sink: it carries out the planner's steps. It starts when made,
// and may be destroyed once `on_done` has been called, also from inside that.
class Download {
 public:
  Download(Engine& engine, std::string url, std::unique_ptr<Sink> sink,
           const DownloadOptions& options, Notify notify,
           std::function<void(const DownloadOutcome&)> on_done);

  // Saves the progress and ends as Fault::kCancelled, unless the file is already being published.
  void cancel();
  [[nodiscard]] DownloadStatus status() const;

 private:
  enum class Stage { kOpening, kRecovering, kFetching, kCommitting, kAbandoning };

  // Called from the loop whenever anything has happened.
  void advance();
  // Returns whether there is no exchange left to wait for.
  bool collect_exchange();
  // Returns whether the ledger now knows all that earlier runs left.
  bool recover();
  void perform(Planner::Step step);
  void finish();

  Engine& engine_;
  const Duration stall_timeout_;
  const Notify notify_;
  std::function<void(const DownloadOutcome&)> on_done_;
  const Instant started_ = Clock::now();

  Timer advance_timer_;
  Timer retry_timer_;
  Planner planner_;
  LocalCopy copy_;
  std::optional<Exchange> exchange_;

  Stage stage_ = Stage::kOpening;
  uint64_t origin_bytes_ = 0;
  Planner::Commit file_;
  std::optional<FetchError> error_;
};

}  // namespace circus
