#pragma once

#include <memory>

#include "common/loop/event_loop.h"
#include "common/net/address.h"
#include "common/net/transport.h"

namespace circus {

// An accepted connection, for one coroutine on one loop.
class Socket {
 public:
  // A send fails once the other side has taken nothing for `send_timeout`.
  Socket(EventLoop& loop, Descriptor fd, std::unique_ptr<Transport> transport,
         Duration send_timeout);

  [[nodiscard]] EventLoop& loop() const { return loop_; }
  [[nodiscard]] Transport& transport() const { return *transport_; }
  [[nodiscard]] const Endpoint& remote() const { return remote_; }

  // Gives 0 at the end of the stream.
  Task<Result<size_t>> receive(std::span<char> buffer, Deadline deadline);
  Task<Result<>> send(std::string_view bytes, bool more = false);
  // Waits until the send that ended in `attempt` can go on, or gives the reason why it cannot.
  // Always lets the loop's other work run first, so one fast client cannot hold a thread.
  Task<Result<>> resume_after(Attempt attempt);
  // How much may wait in the socket beyond what is on the wire. There is a floor, where it starts.
  void limit_unsent(int bytes);
  // Waits until the other side has acknowledged all but the last `bytes` that were sent.
  Task<Result<>> await_delivery_of_all_but(uint64_t bytes);
  // Whether the other side has this machine's own address. One in a container has not.
  [[nodiscard]] bool is_local() const;
  // Whether the other side has closed, for a response that may have nothing to send for a while.
  [[nodiscard]] bool has_hung_up() const;
  // Closing with input unread resets the connection, which can destroy the last response.
  Task<> linger();

 private:
  [[nodiscard]] int unacknowledged_bytes() const;

  EventLoop& loop_;
  Descriptor fd_;
  std::unique_ptr<Transport> transport_;
  Endpoint remote_;
  Duration send_timeout_;
  int unsent_limit_bytes_ = 0;
};

}  // namespace circus
