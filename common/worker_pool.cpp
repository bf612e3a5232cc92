#include "common/worker_pool.h"

#include <system_error>
#include <utility>

namespace circus {

void WorkerPool::submit(std::function<void()> job) {
  std::unique_lock lock(mutex_);
  jobs_.push_back(std::move(job));
  if (jobs_.size() > idle_threads_ && threads_.size() < max_threads_ && !finishing_) {
    try {
      threads_.emplace_back([this] { work(); });
    } catch (const std::system_error&) {
      // The system allows no more threads, so the job waits for one of ours. With none at all, a
      // short stall of the caller is better than a job that never runs.
      if (threads_.empty()) {
        job = std::move(jobs_.back());
        jobs_.pop_back();
        lock.unlock();
        job();
        return;
      }
    }
  }
  lock.unlock();
  changed_.notify_one();
}

void WorkerPool::finish() {
  std::unique_lock lock(mutex_);
  finishing_ = true;
  std::vector<std::thread> threads = std::exchange(threads_, {});
  lock.unlock();
  changed_.notify_all();
  for (std::thread& thread : threads) thread.join();
}

void WorkerPool::rest() {
  finish();
  const std::lock_guard lock(mutex_);
  finishing_ = false;
}

void WorkerPool::work() {
  for (;;) {
    std::unique_lock lock(mutex_);
    ++idle_threads_;
    changed_.wait(lock, [this] { return finishing_ || !jobs_.empty(); });
    --idle_threads_;
    if (jobs_.empty()) return;
    const std::function<void()> job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    job();
  }
}

}  // namespace circus
