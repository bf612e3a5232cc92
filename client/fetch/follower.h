#pragma once

#include <cerrno>
#include <optional>
#include <span>

#include "client/fetch/digest.h"
#include "client/fetch/ledger.h"

namespace circus {

// Goes through a file in order, behind the blocks as they land, for what needs that order: a flat
// checksum, and a sink that is a stream. For neither it has nothing to do.
class Follower {
 public:
  // The code of the error for content that changed after a stream had emitted it.
  static constexpr int kCannotGoBack = ENOTRECOVERABLE;

  Follower(Sink& sink, std::optional<Checksum::Algorithm> checksum);

  // The next bytes to pass; none if there are none yet, or some are being passed. A file that has
  // no blocks has `unsized_bytes` ready.
  Result<ByteRange> begin(Ledger& ledger, uint64_t unsized_bytes);
  // Blocks, and may run on another thread.
  Result<> pass(ByteRange range, bool from_older, std::span<char> buffer);
  void end() { passed_bytes_ = begun_bytes_; }

  [[nodiscard]] uint64_t passed_bytes() const { return passed_bytes_; }
  [[nodiscard]] bool has_passed(uint64_t file_bytes) const {
    return !needed() || (passed_bytes_ == file_bytes && begun_bytes_ == file_bytes);
  }
  // Of the bytes passed. Requires that one was asked for, and that none are being passed.
  [[nodiscard]] Checksum checksum() const { return digest_->checksum(); }

 private:
  [[nodiscard]] bool needed() const { return is_stream_ || digest_; }

  Sink& sink_;
  const bool is_stream_;
  std::optional<Digest> digest_;
  uint64_t begun_bytes_ = 0;
  uint64_t passed_bytes_ = 0;
  uint32_t block_bytes_ = 0;
  bool in_older_ = false;
};

}  // namespace circus
