#include "tools/bench/slow_disk/disk.h"

#include <algorithm>
#include <utility>

namespace circus {

Disk::Disk(double bytes_per_second, Seconds seek_time)
    : bytes_per_second_(bytes_per_second), seek_time_(seek_time), thread_(&Disk::move_head, this) {}

Disk::~Disk() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_one();
  thread_.join();
  for (auto& [position, waiting] : waiting_) waiting.done();
}

void Disk::read(Position position, uint64_t size_bytes, std::function<void()> done) {
  const std::lock_guard lock(mutex_);
  waiting_.emplace(position, Read{size_bytes, Clock::now(), std::move(done)});
  changed_.notify_one();
}

void Disk::hold() {
  const std::lock_guard lock(mutex_);
  holding_ = true;
}

void Disk::release() {
  const std::lock_guard lock(mutex_);
  holding_ = false;
  free_at_ = std::max(free_at_, Clock::now());
  changed_.notify_one();
}

Disk::Counters Disk::counters() const {
  const std::lock_guard lock(mutex_);
  Counters counters = counters_;
  counters.held = holding_ ? waiting_.size() : 0;
  return counters;
}

void Disk::move_head() {
  std::unique_lock lock(mutex_);
  while (true) {
    changed_.wait(lock, [this] { return stopping_ || (!holding_ && !waiting_.empty()); });
    if (stopping_) return;

    auto next = waiting_.lower_bound(head_);
    if (next == waiting_.end()) next = waiting_.begin();
    const Position position = next->first;
    const Read current = std::move(next->second);
    waiting_.erase(next);

    Seconds cost(static_cast<double>(current.size_bytes) / bytes_per_second_);
    if (position != head_) {
      cost += seek_time_;
      ++counters_.seeks;
    }
    head_ = {position.file, position.offset_bytes + current.size_bytes};
    // Counting from the last deadline keeps this thread's late wake-ups from slowing the disk.
    free_at_ =
        std::max(free_at_, current.arrived) + std::chrono::duration_cast<Clock::duration>(cost);
    const Clock::time_point deadline = free_at_;
    changed_.wait_until(lock, deadline, [this] { return stopping_; });
    counters_.bytes += current.size_bytes;
    ++counters_.reads;

    lock.unlock();
    current.done();
    lock.lock();
  }
}

}  // namespace circus
