#include "common/net/plain_transport.h"

#include <sys/sendfile.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

namespace circus {
namespace {

Attempt stopped(Attempt::Stop when_not_ready) {
  if (errno == EAGAIN || errno == EINTR) return {.stop = when_not_ready};
  return {.stop = Attempt::Stop::kFailed, .code = errno};
}

// A short count means a full socket, which saves the call that would only say so.
Attempt sent(ssize_t count, size_t asked) {
  if (count < 0) return stopped(Attempt::Stop::kUntilWritable);
  const auto bytes = static_cast<size_t>(count);
  return {bytes, bytes < asked ? Attempt::Stop::kUntilWritable : Attempt::Stop::kNone};
}

}  // namespace

Attempt PlainTransport::receive(std::span<char> buffer) {
  const ssize_t count = recv(socket_, buffer.data(), buffer.size(), 0);
  return count < 0 ? stopped(Attempt::Stop::kUntilReadable) : Attempt{static_cast<size_t>(count)};
}

Attempt PlainTransport::send(std::string_view bytes, bool more) {
  const int flags = MSG_NOSIGNAL | (more ? MSG_MORE : 0);
  return sent(::send(socket_, bytes.data(), bytes.size(), flags), bytes.size());
}

Attempt PlainTransport::send_file(int file, ByteRange range) {
  auto offset = static_cast<off_t>(range.offset);
  const ssize_t count = sendfile(socket_, file, &offset, range.size);
  return count == 0 ? Attempt{.stop = Attempt::Stop::kFileEnded} : sent(count, range.size);
}

Attempt PlainTransport::end_sending() {
  shutdown(socket_, SHUT_WR);
  return {};
}

void send_parting_words(int socket, std::string_view bytes) {
  // Closing with input unread would reset the connection.
  std::array<char, 16 * kKiB> unread;
  recv(socket, unread.data(), unread.size(), MSG_DONTWAIT);
  send(socket, bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  shutdown(socket, SHUT_WR);
}

}  // namespace circus
