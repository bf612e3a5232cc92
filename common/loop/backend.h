#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "common/clock.h"
#include "common/error.h"

namespace circus {

// One thing asked of the kernel. It and its buffer must stay put until it has completed.
struct IoRequest {
  enum class Kind : uint8_t { kTimer, kAccept, kReceive, kSend, kReadable, kWritable };
  Kind kind = Kind::kTimer;
  int fd = -1;
  std::span<char> buffer;
  int result = 0;  // What the system call gives, or minus its errno.
};

// The kernel interface under an event loop. A descriptor has at most one request at a time. All
// calls come from one thread, which need not be the one that made it.
class Backend {
 public:
  virtual ~Backend() = default;

  [[nodiscard]] virtual std::string_view name() const = 0;
  // Each started request comes back from wait() exactly once.
  virtual void start(IoRequest& request) = 0;
  // The request still comes back: with -ECANCELED, or with its result if that came first.
  virtual void cancel(IoRequest& request) = 0;
  // Appends what has completed, waiting up to `timeout` for the first. May return early.
  virtual void wait(Duration timeout, std::vector<IoRequest*>& completed) = 0;
};

Result<std::unique_ptr<Backend>> make_uring_backend();
Result<std::unique_ptr<Backend>> make_epoll_backend();

}  // namespace circus
