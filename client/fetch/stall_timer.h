#pragma once

#include <algorithm>
#include <functional>
#include <optional>

#include "client/fetch/engine.h"
#include "client/fetch/stall_watch.h"

namespace circus {

// A StallWatch that keeps its own time. It calls back once, up to a tenth of the timeout late.
class StallTimer {
 public:
  // `on_stall` may destroy it. Time does not count while `held_up` says that it is we who wait.
  StallTimer(
      Engine& engine, Duration timeout, std::function<void()> on_stall,
      std::function<bool()> held_up = [] { return false; })
      : ticker_(engine, [this, on_stall = std::move(on_stall), held_up = std::move(held_up)] {
          if (!held_up()) watch_->note_tick(tick());
          watch_->stalled() ? on_stall() : ticker_.start(tick());
        }) {
    restart(timeout);
  }

  void restart(Duration timeout) {
    watch_.emplace(timeout_ = timeout);
    ticker_.start(tick());
  }
  void cancel() { ticker_.cancel(); }

  void note_progress() { watch_->note_progress(); }
  void note_bytes(uint64_t bytes) { watch_->note_bytes(bytes); }

  [[nodiscard]] Duration timeout() const { return timeout_; }

 private:
  static constexpr int kTicksPerTimeout = 10;

  [[nodiscard]] Duration tick() const {
    return std::max<Duration>(timeout_ / kTicksPerTimeout, 1ms);
  }

  Duration timeout_{};
  std::optional<StallWatch> watch_;
  Timer ticker_;
};

}  // namespace circus
