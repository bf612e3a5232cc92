#include "client/tree/file_batch.h"

#include <sys/resource.h>

#include <algorithm>
#include <random>
#include <utility>

namespace circus {
namespace {

constexpr size_t kMaxBatchFiles = 512;
// A batch is held in memory until it is stored.
constexpr uint64_t kMaxBatchTotalBytes = 4 * kMiB;
// Files may have grown since they were listed. What is past this goes in another request.
constexpr size_t kMaxBatchReplyBytes = 2 * kMaxBatchTotalBytes;
// Under the 1 MiB that circusd, and nginx in front of it, take as a request's body.
constexpr uint64_t kMaxBatchBodyBytes = 512 * kKiB;
constexpr rlim_t kDescriptorsForOthers = 128;
// An encoded byte of a name, and the rest of its line in a request.
constexpr size_t kRequestBytesPerNameByte = 3;
constexpr size_t kRequestBytesPerLine = 72;

// A batch holds each of its files open, and in the worst case a folder for each.
size_t files_per_batch() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlim_t spare = limit.rlim_cur - std::min(limit.rlim_cur, kDescriptorsForOthers);
  return std::clamp<size_t>(spare / (2 * FileBatch::kMaxAtOnce), 1, kMaxBatchFiles);
}

bool is_block_stream(const ReceivedHead& head) { return head.media_type == kBlockStreamType; }

}  // namespace

std::vector<TreeFile> FileBatch::take_files(std::deque<TreeFile>& queue) {
  const size_t max_files = files_per_batch();
  std::vector<TreeFile> files;
  uint64_t file_bytes = 0;
  uint64_t request_bytes = 0;
  while (!queue.empty() && files.size() < max_files && file_bytes < kMaxBatchTotalBytes &&
         request_bytes < kMaxBatchBodyBytes) {
    const TreeFile& file = files.emplace_back(std::move(queue.front()));
    queue.pop_front();
    file_bytes += file.listed_bytes;
    request_bytes += file.path.size() * kRequestBytesPerNameByte + kRequestBytesPerLine;
  }
  return files;
}

FileBatch::FileBatch(Engine& engine, std::string folder_url, std::string destination,
                     std::vector<TreeFile> files, const DownloadOptions& options, Calls calls)
    : engine_(engine),
      folder_url_(std::move(folder_url)),
      destination_(std::move(destination)),
      stall_timeout_(options.stall_timeout),
      calls_(std::move(calls)),
      files_(std::move(files)),
      retries_(options.retry, std::random_device()()),
      retry_timer_(engine, [this] { ask(); }) {
  retries_.note_answer();  // It has listed these files.
  engine.offload([this] { return survey_small_files(destination_, files_); },
                 [this](std::vector<BatchName> names) {
                   names_ = std::move(names);
                   ask();
                 });
}

void FileBatch::cancel() {
  if (std::exchange(cancelled_, true)) return;
  if (request_) request_->cut();
  if (retry_timer_.running()) retry_timer_.start();
}

void FileBatch::ask() {
  if (cancelled_) return finish(false);
  OutgoingRequest request{OutgoingRequest::Method::kPost,
                          folder_url_,
                          {"Accept: " + std::string(kBlockStreamType),
                           "Content-Type: " + std::string(kBatchRequestType)},
                          encode_batch_request(names_)};
  request_.emplace(
      engine_, std::move(request),
      Document::Rules{kMaxBatchReplyBytes, stall_timeout_, {.max_retries = 0}, is_block_stream},
      calls_.notify, [this](Document::Reply reply) { store(std::move(reply)); });
}

void FileBatch::store(Document::Reply reply) {
  reply_ = std::move(reply);
  request_.reset();
  engine_.offload(
      [this] {
        answers_ = read_batch_answers(reply_.body, names_);
        return store_small_files(destination_, files_, answers_);
      },
      [this](const std::vector<Stored>& stored) {
        tell(stored);
        retry_or_finish(!stored.empty());
      });
}

void FileBatch::tell(const std::vector<Stored>& stored) {
  for (size_t i = 0; i < stored.size(); ++i) {
    if (stored[i] == Stored::kNot) {
      left_.push_back(std::move(files_[i]));
      continue;
    }
    DownloadOutcome outcome{.elapsed = Clock::now() - started_};
    outcome.file->size_bytes = answers_[i].size_bytes;
    outcome.file->root = answers_[i].root;
    (stored[i] == Stored::kWritten ? outcome.origin_bytes : outcome.reused_bytes) =
        answers_[i].size_bytes;
    outcome.file->unchanged = stored[i] == Stored::kUnchanged;
    calls_.on_stored(files_[i], outcome);
  }
  files_.erase(files_.begin(), files_.begin() + std::ssize(stored));
  names_.erase(names_.begin(), names_.begin() + std::ssize(stored));
  answers_.clear();
  reply_.body.clear();
}

void FileBatch::retry_or_finish(bool progressed) {
  if (files_.empty() || cancelled_) return finish(false);
  if (progressed) {
    retries_.note_progress();
    return ask();
  }
  const int status = reply_.head.status;
  if (status == 200 && !is_block_stream(reply_.head)) return finish(true);
  const Setback setback = reply_.setback.value_or(
      Setback{.error = {Fault::kBadData, "a batch of files came damaged or cut short"}});
  if (!setback.may_pass || status == 405 || status / 100 == 3) return finish(true);
  const auto delay = retries_.next_delay(setback.retry_after);
  if (!delay) return finish(true);
  calls_.notify(retry_notice(setback, *delay));
  retry_timer_.start(*delay);
}

void FileBatch::finish(bool refused) {
  left_.insert(left_.end(), files_.begin(), files_.end());
  std::exchange(calls_.on_done, nullptr)(std::move(left_), refused);
}

}  // namespace circus
