#include "common/net/socket.h"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <utility>
#include <vector>

namespace circus {
namespace {

// Small, so that a block is chosen late, and so that a stalled client holds few pages.
constexpr int kLeastUnsentLimitBytes = 512 * kKiB;
constexpr Duration kLingerTime = 2s;
constexpr size_t kLingerBufferBytes = 16 * kKiB;
constexpr int kSamplesPerTimeout = 8;
// No event tells of an acknowledgement, so the queue is looked at, less often as the wait goes on.
constexpr Duration kMinDeliveryPause = 250us;
constexpr Duration kMaxDeliveryPause = 250ms;

// Follows samples of a send queue's length. The first counts as a move.
class SendQueueWatch {
 public:
  Duration still_for(int queued_bytes) {
    const Instant now = Clock::now();
    if (std::exchange(queued_bytes_, queued_bytes) != queued_bytes) moved_ = now;
    return now - moved_;
  }

 private:
  int queued_bytes_ = -1;
  Instant moved_;
};

bool has_event(int socket, short events) {
  pollfd entry{.fd = socket, .events = events};
  return poll(&entry, 1, 0) > 0;
}

}  // namespace

Socket::Socket(EventLoop& loop, Descriptor fd, std::unique_ptr<Transport> transport,
               Duration send_timeout)
    : loop_(loop),
      fd_(std::move(fd)),
      transport_(std::move(transport)),
      remote_(Endpoint::remote(fd_.get())),
      send_timeout_(send_timeout) {
  const int on = 1;
  setsockopt(fd_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  limit_unsent(kLeastUnsentLimitBytes);
}

void Socket::limit_unsent(int bytes) {
  bytes = std::max(bytes, kLeastUnsentLimitBytes);
  if (std::exchange(unsent_limit_bytes_, bytes) == bytes) return;
  setsockopt(fd_.get(), IPPROTO_TCP, TCP_NOTSENT_LOWAT, &bytes, sizeof bytes);
}

Task<Result<size_t>> Socket::receive(std::span<char> buffer, Deadline deadline) {
  if (transport_->is_plain()) {
    const int count = co_await loop_.receive(fd_.get(), buffer, deadline);
    if (count >= 0) co_return static_cast<size_t>(count);
    if (count != -EAGAIN) co_return fail_errno("receive from", remote_.text(), -count);
  } else {
    // TLS may have input at hand for ever, so give the loop's other work its turn.
    co_await loop_.sleep({Clock::now()});
  }
  for (;;) {
    const Attempt attempt = transport_->receive(buffer);
    if (attempt.stop == Attempt::Stop::kNone) co_return attempt.bytes;
    int status = -attempt.code;
    if (attempt.stop == Attempt::Stop::kUntilReadable) {
      status = co_await loop_.readable(fd_.get(), deadline);
    } else if (attempt.stop == Attempt::Stop::kUntilWritable) {
      status = co_await loop_.writable(fd_.get(), deadline);
    }
    if (status < 0) co_return fail_errno("receive from", remote_.text(), -status);
  }
}

Task<Result<>> Socket::send(std::string_view bytes, bool more) {
  // What this leaves unsent, for whatever cause, is sent or explained below.
  if (!more && !bytes.empty() && transport_->is_plain()) {
    const int count = co_await loop_.send(fd_.get(), bytes);
    if (count > 0) bytes.remove_prefix(count);
  }
  while (!bytes.empty()) {
    const Attempt attempt = transport_->send(bytes, more);
    bytes.remove_prefix(attempt.bytes);
    if (attempt.stop == Attempt::Stop::kNone) continue;
    auto resumed = co_await resume_after(attempt);
    if (!resumed) co_return resumed;
  }
  co_return {};
}

Task<Result<>> Socket::resume_after(Attempt attempt) {
  if (attempt.stop == Attempt::Stop::kFailed) {
    co_return fail_errno("send to", remote_.text(), attempt.code);
  }
  if (attempt.stop == Attempt::Stop::kFileEnded) co_return fail("the file was cut short", ENODATA);

  // A very slow client can need longer than the time-out to make the socket writable, so it is
  // dropped only when its queue has stood still for all of that time.
  SendQueueWatch watch;
  for (;;) {
    const Deadline deadline = Deadline::after(send_timeout_ / kSamplesPerTimeout);
    EventLoop::Wait ready = attempt.stop == Attempt::Stop::kUntilReadable
                                ? loop_.readable(fd_.get(), deadline)
                                : loop_.writable(fd_.get(), deadline);
    const int status = co_await ready;
    if (status >= 0) co_return {};
    if (status != -ETIMEDOUT || watch.still_for(unacknowledged_bytes()) >= send_timeout_) {
      co_return fail_errno("send to", remote_.text(), -status);
    }
  }
}

Task<Result<>> Socket::await_delivery_of_all_but(uint64_t bytes) {
  const Instant started = Clock::now();
  SendQueueWatch watch;
  for (;;) {
    const int queued_bytes = unacknowledged_bytes();
    if (std::cmp_less_equal(queued_bytes, bytes)) co_return {};
    int cause = 0;
    if (watch.still_for(queued_bytes) >= send_timeout_) cause = ETIMEDOUT;
    if (has_event(fd_.get(), POLLHUP)) cause = ECONNRESET;
    if (loop_.stopping()) cause = ECANCELED;
    if (cause != 0) co_return fail_errno("send to", remote_.text(), cause);
    const Duration pause =
        std::clamp<Duration>((Clock::now() - started) / 8, kMinDeliveryPause, kMaxDeliveryPause);
    co_await loop_.sleep(Deadline::after(pause));
  }
}

bool Socket::is_local() const {
  return remote_.address.is_loopback() || remote_.address == Endpoint::local(fd_.get()).address;
}

bool Socket::has_hung_up() const { return has_event(fd_.get(), POLLRDHUP); }

Task<> Socket::linger() {
  for (;;) {
    const Attempt attempt = transport_->end_sending();
    if (attempt.stop == Attempt::Stop::kNone) break;
    const auto resumed = co_await resume_after(attempt);
    if (!resumed) co_return;
  }
  std::vector<char> discarded(kLingerBufferBytes);
  const Deadline deadline = Deadline::after(kLingerTime);
  for (int count = 1; (count > 0 || count == -EAGAIN) && Clock::now() < deadline.at;) {
    count = co_await loop_.receive(fd_.get(), discarded, deadline);
  }
}

int Socket::unacknowledged_bytes() const {
  int bytes = 0;
  ioctl(fd_.get(), SIOCOUTQ, &bytes);
  return bytes;
}

}  // namespace circus
