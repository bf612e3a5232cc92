#include "client/swarm/share.h"

#include <algorithm>
#include <utility>

namespace circus {

Share::Share(Opening opening, Descriptor file)
    : opening_(std::move(opening)),
      file_(std::move(file)),
      offered_(opening_.geometry.block_count()),
      hashes_(opening_.geometry.block_count()) {}

void Share::add(BlockIndex block, const Hash& hash) {
  const std::lock_guard lock(mutex_);
  if (withdrawn_ || offered_.contains(block)) return;
  offered_.insert(block);
  hashes_[block] = hash;
  added_.push_back(block);
  wake_listeners();
}

std::vector<Hash> Share::hashes(BlockRun run) const {
  const std::lock_guard lock(mutex_);
  const auto first = hashes_.begin() + run.first;
  return {first, first + (withdrawn_ ? 0 : offered_.leading_members(run))};
}

void Share::withdraw() {
  const std::lock_guard lock(mutex_);
  withdrawn_ = true;
  wake_listeners();
}

size_t Share::audience() const {
  const std::lock_guard lock(mutex_);
  return listeners_.size();
}

void Share::wake_listeners() {
  for (Listener* const listener : listeners_) {
    if (!std::exchange(listener->woken_, true)) listener->wakeup_.notify();
  }
}

Share::Listener::Listener(Share& share, const Wakeup& wakeup) : share_(share), wakeup_(wakeup) {
  const std::lock_guard lock(share_.mutex_);
  share_.listeners_.push_back(this);
}

Share::Listener::~Listener() {
  const std::lock_guard lock(share_.mutex_);
  share_.listeners_.remove(this);
}

std::optional<std::vector<BlockRun>> Share::Listener::take_news() {
  std::unique_lock lock(share_.mutex_);
  if (share_.withdrawn_) return std::nullopt;
  const std::vector<BlockIndex>& added = share_.added_;
  std::vector<BlockIndex> blocks(added.begin() + static_cast<ptrdiff_t>(told_), added.end());
  told_ = added.size();
  woken_ = false;
  lock.unlock();
  std::ranges::sort(blocks);
  return runs_of(blocks);
}

}  // namespace circus
