#pragma once

#include <deque>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "client/fetch/document.h"
#include "client/fetch/download.h"
#include "client/tree/small_files.h"

namespace circus {

// Fetches and stores some small files with one request, and with another for the rest if that is
// cut. It starts when made, and may be destroyed once `on_done` has been called, also from inside.
class FileBatch {
 public:
  static constexpr size_t kMaxAtOnce = 4;

  // Takes as many files off the front of the queue as one batch can hold.
  [[nodiscard]] static std::vector<TreeFile> take_files(std::deque<TreeFile>& queue);

  struct Calls {
    Notify notify;
    std::function<void(const TreeFile&, const DownloadOutcome&)> on_stored;
    // With the files that need a download of their own, and whether the server refuses batches.
    std::function<void(std::vector<TreeFile> left, bool refused)> on_done;
  };

  FileBatch(Engine& engine, std::string folder_url, std::string destination,
            std::vector<TreeFile> files, const DownloadOptions& options, Calls calls);

  // Stores the files that have come whole, and ends.
  void cancel();
  // Received, and not yet told of.
  [[nodiscard]] uint64_t bytes_under_way() const {
    return request_ ? request_->received_bytes() : reply_.body.size();
  }

 private:
  void ask();
  void store(Document::Reply reply);
  void tell(const std::vector<Stored>& stored);
  void retry_or_finish(bool progressed);
  void finish(bool refused);

  Engine& engine_;
  const std::string folder_url_;
  const std::string destination_;
  const Duration stall_timeout_;
  Calls calls_;
  const Instant started_ = Clock::now();

  // Not yet answered, in step with each other.
  std::vector<TreeFile> files_;
  std::vector<BatchName> names_;
  std::vector<TreeFile> left_;

  RetryPolicy retries_;
  Timer retry_timer_;
  std::optional<Document> request_;
  Document::Reply reply_;
  std::vector<BatchAnswer> answers_;  // They point into reply_.
  bool cancelled_ = false;
};

}  // namespace circus
