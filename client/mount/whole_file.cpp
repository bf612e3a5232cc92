#include "client/mount/whole_file.h"

#include <utility>

#include "client/mount/messages.h"

namespace circus {
namespace {

constexpr Duration kLookInterval = 10ms;
constexpr size_t kMaxAdoptingAtOnce = 2;

BlockSet cached_blocks(const BlockCache& cache, const RemoteFile& file) {
  BlockSet cached(file.geometry().block_count());
  for (BlockIndex block = 0; block < cached.capacity(); ++block) {
    if (cache.holds(file.key(block))) cached.insert(block);
  }
  return cached;
}

}  // namespace

WholeFile::WholeFile(Link& link, BlockCache& cache, BlockSource& blocks, FilePtr file,
                     const DownloadOptions& options, std::function<void()> on_done)
    : link_(link),
      cache_(cache),
      blocks_(blocks),
      file_(std::move(file)),
      on_done_(std::move(on_done)),
      scratch_(std::make_shared<Scratch>(cache.folder(), file_, cached_blocks(cache, *file_))),
      timer_(link.engine(), [this] { advance(); }) {
  cache_.lend(file_->geometry().file_bytes());
  blocks_.begin_download(file_);
  download_.emplace(
      link.engine(), link.url_of(file_->path), std::make_unique<ScratchSink>(scratch_), options,
      [path = file_->path](const std::string& news) { say(path + ": " + news); },
      [this](const DownloadOutcome& outcome) {
        if (!outcome.file) give_up(outcome.file.error().message);
        timer_.start();
        download_.reset();
      });
  timer_.start(kLookInterval);
}

void WholeFile::cancel() {
  if (std::exchange(cancelled_, true)) return;
  if (download_) download_->cancel();
  hashes_.reset();
  to_adopt_.clear();
  blocks_.end_download(file_->id);
}

void WholeFile::give_up(const std::string& cause) {
  if (!cancelled_) say("stopped fetching all of " + file_->path + ": " + cause);
  cancel();
}

void WholeFile::advance() {
  if (!cancelled_ && !hashes_) ask_for_hashes();
  adopt_next();
  if (download_ || hashes_ || adopting_ > 0 || !to_adopt_.empty()) {
    return timer_.start(kLookInterval);
  }
  blocks_.end_download(file_->id);
  cache_.take_back(file_->geometry().file_bytes());
  std::exchange(on_done_, nullptr)();
}

void WholeFile::ask_for_hashes() {
  const BlockSet written = scratch_->take_written();
  if (written.empty()) return;
  hashes_.emplace(link_, file_, Want{.runs = written.runs(), .hashes_only = true}, nullptr,
                  [this, written](const std::optional<Setback>& setback) {
                    if (setback) return give_up(setback->error.message);
                    const std::vector<Hash> hashes = hashes_->take_hash_list();
                    for (auto at = written.next(0); at; at = written.next(*at + 1)) {
                      to_adopt_.emplace_back(*at, hashes[*at]);
                    }
                    hashes_.reset();
                    timer_.start();
                  });
}

void WholeFile::adopt_next() {
  for (; adopting_ < kMaxAdoptingAtOnce && !to_adopt_.empty() && !cache_.backlogged();
       to_adopt_.pop_front()) {
    ++adopting_;
    link_.engine().offload(
        [this, next = to_adopt_.front()] {
          return scratch_->read_verified(next.first, next.second);
        },
        [this, block = to_adopt_.front().first](std::optional<std::string> bytes) {
          // The download finds a damaged block too, and writes it again.
          if (bytes) blocks_.deliver(file_->key(block), std::move(*bytes));
          --adopting_;
          adopt_next();
        });
  }
}

}  // namespace circus
