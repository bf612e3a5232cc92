#pragma once

#include <array>
#include <memory>
#include <vector>

#include "client/output/data_file.h"
#include "proto/geometry.h"

namespace circus {

// The memory that file data passes through. Not thread-safe: take and drop buffers on the engine's
// thread, and lend them to workers. It must outlive them.
class BufferPool {
 public:
  static constexpr size_t kBufferBytes = 1 * kMiB;
  static constexpr size_t kBudgetBuffers = 16;

  struct alignas(kDirectAlignmentBytes) Memory : std::array<char, kBufferBytes> {};
  struct GiveBack {
    BufferPool* pool;
    void operator()(Memory* memory) const {
      --pool->in_use_;
      pool->idle_.emplace_back(memory);
    }
  };
  using Buffer = std::unique_ptr<Memory, GiveBack>;

  // Never refuses, so that nobody has to stop half-way through what has arrived. The budget is
  // kept by not receiving while spare_buffers() is 0.
  [[nodiscard]] Buffer take() {
    if (idle_.empty()) idle_.push_back(std::make_unique_for_overwrite<Memory>());
    Buffer buffer(idle_.back().release(), GiveBack{this});
    idle_.pop_back();
    ++in_use_;
    return buffer;
  }

  [[nodiscard]] size_t spare_buffers() const {
    return in_use_ < kBudgetBuffers ? kBudgetBuffers - in_use_ : 0;
  }

 private:
  std::vector<std::unique_ptr<Memory>> idle_;
  size_t in_use_ = 0;
};

}  // namespace circus
