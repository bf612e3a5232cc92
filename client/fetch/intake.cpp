#include "client/fetch/intake.h"

#include <cstring>
#include <utility>

#include "client/fetch/slices.h"

namespace circus {

static_assert(BufferPool::kBufferBytes % kSliceBytes == 0);

void Intake::add(uint64_t offset, std::string_view bytes) {
  if (offset != piece_.range.end()) hand_over();
  while (!bytes.empty()) {
    if (!piece_.buffer) piece_ = {buffers_.take(), {offset, 0}};
    const size_t size = bytes.copy(piece_.buffer->data() + piece_.range.size,
                                   BufferPool::kBufferBytes - piece_.range.size);
    piece_.range.size += size;
    unstored_bytes_ += size;
    offset += size;
    bytes.remove_prefix(size);
    if (piece_.range.size == BufferPool::kBufferBytes) hand_over();
  }
}

void Intake::flush() {
  if (piece_.range.size < kSliceBytes) return;
  const uint64_t rest_bytes = piece_.range.size % kSliceBytes;
  piece_.range.size -= rest_bytes;
  Piece rest{};
  if (rest_bytes > 0) {
    rest = {buffers_.take(), {piece_.range.end(), rest_bytes}};
    std::memcpy(rest.buffer->data(), piece_.buffer->data() + piece_.range.size, rest_bytes);
  }
  hand_over();
  piece_ = std::move(rest);
}

void Intake::end_file() { hand_over(); }

void Intake::close() {
  flush();
  unstored_bytes_ -= std::exchange(piece_, {}).range.size;
}

void Intake::hand_over() {
  if (!piece_.buffer) return;
  const ByteRange range = piece_.range;
  piece_.to_write = writes_;
  copy_.store(std::exchange(piece_, {}), [this, range](const std::vector<Hash>& hashes) {
    unstored_bytes_ -= range.size;
    uint64_t slice = range.offset / kSliceBytes;
    for (const Hash& hash : hashes) on_slice_(slice++, hash);
  });
}

}  // namespace circus
