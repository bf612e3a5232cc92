#pragma once

#include <functional>
#include <string_view>

#include "client/fetch/local_copy.h"

namespace circus {

// Gathers one response's bytes into long pieces, and hands those to the local copy. This is the
// only copying that the data sees. Destroy it only when idle().
class Intake {
 public:
  // Called for each slice, by its number in the file, once it is hashed and written.
  using SliceStored = std::function<void(uint64_t slice, const Hash& hash)>;

  // Without `writes`, the bytes are only hashed.
  Intake(BufferPool& buffers, LocalCopy& copy, bool writes, SliceStored on_slice)
      : buffers_(buffers), copy_(copy), writes_(writes), on_slice_(std::move(on_slice)) {}

  // Bytes that do not follow the last ones must start a slice, and those must have ended one.
  void add(uint64_t offset, std::string_view bytes);
  // Hands over the whole slices, so that they do not wait for a slow response to fill the piece.
  void flush();
  // The last bytes added were the file's last.
  void end_file();
  // Hands over the whole slices and forgets the rest.
  void close();

  [[nodiscard]] bool idle() const { return unstored_bytes_ == 0; }
  [[nodiscard]] uint64_t unstored_bytes() const { return unstored_bytes_; }

 private:
  void hand_over();

  BufferPool& buffers_;
  LocalCopy& copy_;
  const bool writes_;
  const SliceStored on_slice_;
  Piece piece_{};
  uint64_t unstored_bytes_ = 0;
};

}  // namespace circus
