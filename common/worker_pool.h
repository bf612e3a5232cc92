#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace circus {

// Threads for work that may block. One is added whenever all are busy, up to a limit; past it,
// jobs wait their turn. Thread-safe.
class WorkerPool {
 public:
  explicit WorkerPool(size_t max_threads) : max_threads_(max_threads) {}
  WorkerPool(const WorkerPool&) = delete;
  WorkerPool& operator=(const WorkerPool&) = delete;
  ~WorkerPool() { finish(); }

  void submit(std::function<void()> job);
  // Runs what is queued, and whatever that submits, and ends the threads.
  void finish();
  // Like finish(), but later jobs start new threads. Meanwhile, only jobs may submit.
  void rest();

 private:
  void work();

  const size_t max_threads_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> jobs_;
  std::vector<std::thread> threads_;
  size_t idle_threads_ = 0;
  bool finishing_ = false;
};

}  // namespace circus
