#pragma once

#include <algorithm>
#include <cstdint>

#include "proto/geometry.h"

namespace circus {

// How far ahead of one download its blocks are made ready. It grows when the download has to wait
// and shrinks while it does not, so it settles at the download's pace times the disk's delay
// without measuring either.
class ReadAhead {
 public:
  static constexpr uint64_t kMinBytes = 1 * kMiB;
  static constexpr uint64_t kMaxBytes = 16 * kMiB;
  // Long enough that a spinning disk reads far more than it seeks, short enough to share it.
  static constexpr uint64_t kMaxReadBytes = 4 * kMiB;

  [[nodiscard]] uint64_t window_bytes() const { return window_bytes_; }
  [[nodiscard]] uint64_t read_bytes() const { return std::min(window_bytes_, kMaxReadBytes); }

  void waited() {
    if (!waiting_) window_bytes_ = std::min(window_bytes_ * 2, kMaxBytes);
    waiting_ = true;
  }
  void sent(uint64_t bytes) {
    waiting_ = false;
    shrink_to(window_bytes_ - std::min(bytes / kBytesSentPerByteLost, window_bytes_));
  }
  // What was made ready did not stay in memory until its turn.
  void evicted() { shrink_to(window_bytes_ / 2); }

 private:
  static constexpr uint64_t kBytesSentPerByteLost = 32;

  void shrink_to(uint64_t bytes) { window_bytes_ = std::max(bytes, kMinBytes); }

  uint64_t window_bytes_ = kMinBytes;
  bool waiting_ = true;  // The wait for the first block says nothing about the pace.
};

}  // namespace circus
