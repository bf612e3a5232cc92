#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "proto/geometry.h"

namespace circus {

// What one attempt to move bytes came to. Bytes may have moved even if it then had to stop.
struct Attempt {
  enum class Stop : uint8_t {
    kNone,  // For a receive, no bytes and no stop is the end of the stream.
    kUntilReadable,
    kUntilWritable,
    kFileEnded,
    kFailed,
  };
  size_t bytes = 0;
  Stop stop = Stop::kNone;
  int code = 0;  // The errno behind kFailed.
};

// Moves bytes over a non-blocking socket, plainly or through TLS. No call waits for the socket.
// After a stop, the next send must go on with the same bytes. One thread at a time.
class Transport {
 public:
  virtual ~Transport() = default;

  // Whether the socket's bytes are the application's, so that the loop can receive them itself.
  [[nodiscard]] virtual bool is_plain() const = 0;
  virtual Attempt receive(std::span<char> buffer) = 0;
  // `more` holds a small write back to share a packet with the next.
  virtual Attempt send(std::string_view bytes, bool more) = 0;
  // Waits for the disk if the range is not in the page cache.
  virtual Attempt send_file(int file, ByteRange range) = 0;
  // Tells the other side that nothing more will come. After a stop, call it again.
  virtual Attempt end_sending() = 0;
};

}  // namespace circus
