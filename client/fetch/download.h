#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "client/fetch/ask_exchange.h"
#include "client/fetch/checksum.h"
#include "client/fetch/local_copy.h"
#include "client/fetch/planner.h"
#include "client/fetch/spread.h"

namespace circus {

struct DownloadOptions {
  std::optional<Hash> root;  // Accept only this content.
  std::optional<Checksum> checksum;
  std::vector<std::string> mirrors;  // Further URLs of the same file.
  RetryLimits retry;
  Duration stall_timeout = 30s;
  // If set, makes what fetches the missing blocks once the origin has told its version, in place of
  // a single request or a Spread. Only a plain origin without ranges does not come to that.
  std::function<std::unique_ptr<Gatherer>(GatherContext, Gather)> make_gatherer;
  bool tells_of_leftovers = true;
  std::vector<std::string> headers;  // For every request to a server.
  std::string saved_name;            // Helps to tell whether a web page can be the file.
};

struct DownloadOutcome {
  tl::expected<Planner::Commit, FetchError> file;
  uint64_t origin_bytes = 0;  // Of file data, counting what had to be fetched twice.
  uint64_t peer_bytes = 0;
  uint64_t reused_bytes = 0;  // Left by earlier runs.
  uint64_t kept_bytes = 0;    // After a failure: left for the next run.
  Duration elapsed{};
};

// One file from a URL and its mirrors into one sink: it carries out the planner's steps. It starts
// when made, and may be destroyed once `on_done` has been called, also from inside that.
class Download {
 public:
  Download(Engine& engine, const std::string& url, std::unique_ptr<Sink> sink,
           const DownloadOptions& options, Notify notify,
           std::function<void(const DownloadOutcome&)> on_done);

  // Saves the progress and ends as Fault::kCancelled, unless the file is already being published.
  void cancel();
  [[nodiscard]] DownloadStatus status() const;

 private:
  enum class Stage { kOpening, kRecovering, kFetching, kFollowing, kCommitting, kAbandoning };

  // Called from the loop whenever anything has happened.
  void advance();
  // Returns whether there is no exchange left to wait for.
  bool collect_exchange();
  // The same for the gatherer.
  bool collect_gatherer();
  // Returns whether the ledger now knows all that earlier runs left.
  bool recover();
  void perform(Planner::Step step);
  void gather(Gather plan);
  // Commits once the checksum or the stream has caught up.
  void conclude();
  void finish();

  Engine& engine_;
  const DownloadOptions options_;
  const Notify notify_;
  std::function<void(const DownloadOutcome&)> on_done_;
  const Instant started_ = Clock::now();

  Timer advance_timer_;
  Timer retry_timer_;
  Planner planner_;
  LocalCopy copy_;
  std::optional<AskExchange> exchange_;
  std::unique_ptr<Gatherer> gatherer_;

  Stage stage_ = Stage::kOpening;
  uint64_t origin_bytes_ = 0;
  uint64_t peer_bytes_ = 0;
  Planner::Commit file_;
  std::optional<FetchError> error_;
};

}  // namespace circus
