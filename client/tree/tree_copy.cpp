#include "client/tree/tree_copy.h"

#include <fmt/core.h>
#include <sys/resource.h>

#include <algorithm>
#include <utility>

#include "common/units.h"
#include "proto/text.h"

namespace circus {
namespace {

constexpr size_t kMaxPagesAtOnce = 16;
constexpr size_t kMaxBatchesAtOnce = 4;
// Listing runs ahead of fetching, for the totals, until this many files wait.
constexpr size_t kMaxWaitingFiles = 200'000;
constexpr size_t kMaxWaitingFolders = 5'000'000;
constexpr size_t kMaxTreeDepth = 512;
// Of the network or of a full disk. Without this, every file left would fail too, and slowly.
constexpr size_t kMaxFailuresInARow = 8;
constexpr rlim_t kDescriptorsForOthers = 128;
// An encoded byte of a name, and the rest of its line in a request.
constexpr size_t kRequestBytesPerNameByte = 3;
constexpr size_t kRequestBytesPerLine = 72;

// A batch holds each of its files open, and in the worst case a folder for each.
size_t files_per_batch() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlim_t spare = limit.rlim_cur - std::min(limit.rlim_cur, kDescriptorsForOthers);
  return std::clamp<size_t>(spare / (2 * kMaxBatchesAtOnce), 1, FileBatch::kMaxFiles);
}

bool is_listing(const ReceivedHead& head) { return head.header(kFolderHeader).has_value(); }

}  // namespace

TreeCopy::TreeCopy(Engine& engine, Url url, std::string destination, const TreeRules& rules,
                   const DownloadOptions& options, Owner& owner)
    : engine_(engine),
      top_(std::move(url)),
      destination_(std::move(destination)),
      rules_(rules),
      options_(options),
      owner_(owner),
      max_batch_files_(files_per_batch()),
      folders_{{std::make_shared<Visit>()}},
      advance_timer_(engine, [this] { advance(); }) {
  advance_timer_.start();
}

Url TreeCopy::url_of(const std::string& path) const {
  const std::string encoded = percent_encode(path);
  return {top_.full + encoded, top_.shown + encoded, top_.path + encoded, top_.origin};
}

bool TreeCopy::finished() const {
  return !listing() && batches_.empty() && small_files_.empty() && single_files_.empty();
}

uint64_t TreeCopy::bytes_under_way() const {
  uint64_t bytes = 0;
  for (const auto& batch : batches_) bytes += batch->bytes_under_way();
  return bytes;
}

std::optional<TreeFile> TreeCopy::take_file() {
  std::deque<TreeFile>& queue =
      single_files_.empty() && !batches_work_ ? small_files_ : single_files_;
  if (queue.empty()) return std::nullopt;
  TreeFile file = std::move(queue.front());
  queue.pop_front();
  if (!folders_.empty()) advance_timer_.start();
  return file;
}

void TreeCopy::note_outcome(const DownloadOutcome& outcome) {
  if (outcome.file) {
    failures_in_a_row_ = 0;
  } else {
    note_fault(outcome.file.error().fault);
  }
}

void TreeCopy::note_fault(Fault fault) {
  if (cancelled_ || (fault != Fault::kNetwork && fault != Fault::kDiskFull)) return;
  if (++failures_in_a_row_ < kMaxFailuresInARow) return;
  owner_.on_failure("", {fault, "giving up on the rest, which would fail in the same way"});
  cancel();
}

void TreeCopy::fail_folder(const std::string& path, const FetchError& error) {
  if (cancelled_) return;
  owner_.on_failure(path.empty() ? path : path + "/", error);
  note_fault(error.fault);
}

void TreeCopy::cancel() {
  cancelled_ = true;
  folders_.clear();
  small_files_.clear();
  single_files_.clear();
  advance_timer_.start();
}

void TreeCopy::advance() {
  if (cancelled_) {
    std::erase_if(pages_, [](const PageUnderWay& page) { return page.request.has_value(); });
    for (auto& batch : batches_) batch->cancel();
  }
  while (!folders_.empty() && pages_.size() < kMaxPagesAtOnce &&
         small_files_.size() + single_files_.size() < kMaxWaitingFiles) {
    start_page();
  }
  while (batches_work_ && !small_files_.empty() && batches_.size() < kMaxBatchesAtOnce) {
    start_batch();
  }
  owner_.on_change();
}

void TreeCopy::start_page() {
  const auto slot = pages_.emplace(pages_.end());
  slot->page = std::move(folders_.back());
  folders_.pop_back();

  const std::string& path = slot->page.folder->path;
  std::string url = top_.full;
  if (top_is_listed_) url = url_of(path.empty() ? path : path + "/").full + slot->page.query.text();
  Document::Rules rules{kMaxListingBytes, options_.stall_timeout, options_.retry, is_listing};
  rules.retry.wait_for_server |= top_is_listed_;
  slot->request.emplace(
      engine_,
      OutgoingRequest{
          .url = url, .headers = {"Accept: application/json, */*;q=0.1"}, .accept_gzip = true},
      rules, [this](const std::string& line) { owner_.on_notice(line); },
      [this, slot](Document::Reply reply) { read_page(slot, std::move(reply)); });
}

void TreeCopy::read_page(PageSlot slot, Document::Reply reply) {
  slot->request.reset();
  advance_timer_.start();
  const auto final_url = Url::parse(reply.head.url).value_or(top_);
  if (reply.setback || !is_listing(reply.head)) {
    if (reply.setback) {
      fail_folder(slot->page.folder->path, reply.setback->error);
    } else if (top_is_listed_ || final_url.path.ends_with('/')) {
      fail_folder(slot->page.folder->path,
                  {Fault::kServer,
                   "this is not a folder on a Circus server; for another server, list the "
                   "files' URLs and use -i"});
    } else if (!cancelled_) {
      owner_.on_not_a_folder();
    }
    pages_.erase(slot);
    return;
  }
  failures_in_a_row_ = 0;
  if (!std::exchange(top_is_listed_, true)) top_ = final_url.folder();

  using Outcome = tl::expected<Planned, FetchError>;
  engine_.offload(
      [this, slot, json = std::move(reply.body)]() -> Outcome {
        const auto listing = decode_listing(json, slot->page.query);
        if (!listing) return tl::unexpected(FetchError{Fault::kServer, listing.error()});
        auto plan = plan_page(*listing, destination_, slot->page.folder->path, rules_);
        if (plan) return Planned{listing->id, listing->next, std::move(*plan)};
        const bool is_full = plan.error().code == ENOSPC || plan.error().code == EDQUOT;
        return tl::unexpected(
            FetchError{is_full ? Fault::kDiskFull : Fault::kLocalFile, plan.error().message});
      },
      [this, slot](Outcome outcome) {
        if (!outcome) fail_folder(slot->page.folder->path, outcome.error());
        if (outcome && !cancelled_) take_plan(slot->page, std::move(*outcome));
        pages_.erase(slot);
        advance_timer_.start();
      });
}

bool TreeCopy::has_room_for(const PagePlan& plan) {
  // The top's first page comes before anything is written. Another file system mounted further
  // down shows as more room than there was.
  if (!free_bytes_at_start_) free_bytes_at_start_ = plan.free_bytes;
  needed_bytes_ += plan.needed_bytes;
  if (!plan.free_bytes || needed_bytes_ <= std::max(*free_bytes_at_start_, *plan.free_bytes)) {
    return true;
  }
  owner_.on_failure(
      "", {Fault::kDiskFull,
           fmt::format("it needs at least {} in {}, which has {}", format_bytes(needed_bytes_),
                       printable(destination_), format_bytes(*free_bytes_at_start_))});
  return false;
}

void TreeCopy::take_plan(const Page& page, Planned planned) {
  PagePlan& plan = planned.plan;
  if (!has_room_for(plan)) return cancel();
  auto visit = std::make_shared<Visit>(*page.folder);
  visit->id = std::move(planned.id);

  for (const std::string& path : plan.hidden_paths) {
    owner_.on_failure(path, {Fault::kServer, "a server may not list a hidden name"});
  }
  for (TreeFile& file : plan.trusted_files) {
    owner_.on_listed(file);
    if (file.checksum != nullptr) {
      (file.listed_bytes > kMaxBatchedFileBytes ? single_files_ : small_files_).push_back(file);
      continue;
    }
    DownloadOutcome outcome{.reused_bytes = file.listed_bytes};
    outcome.file->size_bytes = file.listed_bytes;
    outcome.file->verified = false;
    outcome.file->unchanged = true;
    owner_.on_stored(file, outcome);
  }
  for (TreeFile& file : plan.files) {
    owner_.on_listed(file);
    (file.listed_bytes > kMaxBatchedFileBytes ? single_files_ : small_files_)
        .push_back(std::move(file));
  }
  if (planned.next) folders_.push_back({visit, std::move(*planned.next)});
  for (; !plan.folders.empty(); plan.folders.pop_back()) {
    enter(visit, std::move(plan.folders.back()));
  }
}

void TreeCopy::enter(const std::shared_ptr<const Visit>& parent, PagePlan::Subfolder folder) {
  for (const Visit* above = parent.get(); above != nullptr; above = above->parent.get()) {
    if (above->id == folder.id) {
      return owner_.on_notice("skipping " + printable(folder.path) +
                              ", a link to a folder that holds it");
    }
  }
  if (parent->depth == kMaxTreeDepth || folders_.size() >= kMaxWaitingFolders) {
    return fail_folder(folder.path, {Fault::kServer,
                                     fmt::format("the tree is more than {} folders deep or {} wide",
                                                 kMaxTreeDepth, kMaxWaitingFolders)});
  }
  folders_.push_back({std::make_shared<Visit>(
      Visit{std::move(folder.path), std::move(folder.id), parent, parent->depth + 1})});
}

void TreeCopy::start_batch() {
  std::vector<TreeFile> files;
  uint64_t file_bytes = 0;
  uint64_t request_bytes = 0;
  while (!small_files_.empty() && files.size() < max_batch_files_ &&
         file_bytes < FileBatch::kMaxBytes && request_bytes < FileBatch::kMaxRequestBytes) {
    const TreeFile& file = files.emplace_back(std::move(small_files_.front()));
    small_files_.pop_front();
    file_bytes += file.listed_bytes;
    request_bytes += file.path.size() * kRequestBytesPerNameByte + kRequestBytesPerLine;
  }

  const auto slot = batches_.emplace(batches_.end());
  const auto on_stored = [this](const TreeFile& file, const DownloadOutcome& outcome) {
    note_outcome(outcome);
    owner_.on_stored(file, outcome);
  };
  const auto on_done = [this, slot](const std::vector<TreeFile>& left, bool refused) {
    if (!cancelled_) single_files_.insert(single_files_.end(), left.begin(), left.end());
    if (refused && std::exchange(batches_work_, false)) {
      owner_.on_notice("batches do not get through; fetching each file by itself");
    }
    batches_.erase(slot);
    advance_timer_.start();
  };
  slot->emplace(engine_, top_.full, destination_, std::move(files), options_,
                FileBatch::Calls{[this](const std::string& line) { owner_.on_notice(line); },
                                 on_stored, on_done});
}

}  // namespace circus
