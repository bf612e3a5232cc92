#pragma once

#include <chrono>
#include <compare>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <thread>

namespace circus {

// The timing of a disk with one head. Waiting reads are served in rising order of position, and
// then from the lowest again. A read that does not begin where the last one ended costs a seek.
// Safe to use from any thread.
class Disk {
 public:
  using Seconds = std::chrono::duration<double>;

  // Files lie one after another, in the order of their numbers.
  struct Position {
    uint64_t file = 0;
    uint64_t offset_bytes = 0;
    auto operator<=>(const Position&) const = default;
  };

  struct Counters {
    uint64_t bytes = 0;
    uint64_t seeks = 0;
    uint64_t reads = 0;
    uint64_t held = 0;  // Reads that are waiting for release() now.
  };

  Disk(double bytes_per_second, Seconds seek_time);
  // Completes the waiting reads at once, held or not.
  ~Disk();

  // Calls `done` on the head's thread, when the read would have ended.
  void read(Position position, uint64_t size_bytes, std::function<void()> done);

  // No read starts between these two. One that has started still ends.
  void hold();
  void release();

  Counters counters() const;

 private:
  using Clock = std::chrono::steady_clock;

  struct Read {
    uint64_t size_bytes;
    Clock::time_point arrived;
    std::function<void()> done;
  };

  void move_head();

  const double bytes_per_second_;
  const Seconds seek_time_;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::multimap<Position, Read> waiting_;
  Position head_;
  Clock::time_point free_at_;
  Counters counters_;
  bool holding_ = false;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace circus
