#pragma once

#include <cstdint>

#include "common/clock.h"

namespace circus {

// Tells when a response has stopped getting on. A trickle counts as nothing, or a server could hold
// the last bytes for days. It is told of time in ticks, so that time spent suspended or paused is
// not held against the server.
class StallWatch {
 public:
  // A tenth of a dial-up modem.
  static constexpr double kMinBytesPerSecond = 512;

  explicit StallWatch(Duration timeout) : timeout_(timeout) {}

  void note_progress() {
    quiet_ = {};
    bytes_ = 0;
  }
  void note_bytes(uint64_t bytes) {
    bytes_ += bytes;
    if (static_cast<double>(bytes_) >= kMinBytesPerSecond * to_seconds(timeout_)) note_progress();
  }
  void note_tick(Duration tick) { quiet_ += tick; }

  [[nodiscard]] bool stalled() const { return quiet_ > timeout_; }
  [[nodiscard]] Duration time_left() const { return timeout_ - quiet_; }

 private:
  const Duration timeout_;
  Duration quiet_{};
  uint64_t bytes_ = 0;
};

}  // namespace circus
