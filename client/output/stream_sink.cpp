#include "client/output/stream_sink.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <algorithm>

namespace circus {
namespace {

// The most that any user may ask for. It saves most of the switches between us and the reader.
constexpr int kPipeBytes = 1 * kMiB;

}  // namespace

Result<Leftovers> StreamSink::open() {
  if (fd_) fcntl(*fd_, F_SETPIPE_SZ, kPipeBytes);
  return Leftovers{};
}

Result<> StreamSink::prepare(uint64_t file_bytes) {
  const uint64_t ring_bytes = stream_window_bytes(Geometry(file_bytes));
  // Another size of ring means another size of block, and then no block is kept.
  if (ring_bytes == ring_bytes_) return {};
  ring_ = std::make_unique_for_overwrite<char[]>(ring_bytes);  // NOLINT(*-avoid-c-arrays)
  ring_bytes_ = ring_bytes;
  return {};
}

std::span<char> StreamSink::place_of(uint64_t offset, size_t size) const {
  const uint64_t start = offset % ring_bytes_;
  return {ring_.get() + start, std::min(size, ring_bytes_ - start)};
}

Result<> StreamSink::write(uint64_t offset, std::string_view bytes) {
  for (size_t done = 0; done < bytes.size();) {
    const std::span place = place_of(offset + done, bytes.size() - done);
    done += bytes.copy(place.data(), place.size(), done);
  }
  return {};
}

Result<size_t> StreamSink::read(uint64_t offset, std::span<char> buffer) {
  for (size_t done = 0; done < buffer.size();) {
    const std::span place = place_of(offset + done, buffer.size() - done);
    std::ranges::copy(place, buffer.subspan(done).begin());
    done += place.size();
  }
  return buffer.size();
}

Result<> StreamSink::emit(std::string_view bytes) {
  while (fd_ && !bytes.empty()) {
    const ssize_t count = ::write(*fd_, bytes.data(), bytes.size());
    if (count >= 0) {
      bytes.remove_prefix(count);
    } else if (errno == EAGAIN) {
      pollfd output{.fd = *fd_, .events = POLLOUT};
      poll(&output, 1, -1);
    } else if (errno != EINTR) {
      return fail_errno("write to", "the output");
    }
  }
  return {};
}

}  // namespace circus
