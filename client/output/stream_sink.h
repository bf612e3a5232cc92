#pragma once

#include <memory>
#include <optional>

#include "client/output/sink.h"

namespace circus {

// Writes the file in order to a descriptor, such as a pipe. Blocks wait for their turn in a ring in
// memory.
class StreamSink final : public Sink {
 public:
  // Does not own the descriptor. Without one, what is emitted is discarded.
  explicit StreamSink(std::optional<int> fd) : fd_(fd) {}

  [[nodiscard]] Access access() const override { return Access::kStream; }
  Result<Leftovers> open() override;
  Result<> prepare(uint64_t file_bytes) override;
  Result<> write(uint64_t offset, std::string_view bytes) override;
  Result<size_t> read(uint64_t offset, std::span<char> buffer) override;
  Result<> emit(std::string_view bytes) override;
  Result<> checkpoint(const Claims&) override { return {}; }
  Result<> commit(uint64_t, std::optional<FileTime>) override { return {}; }
  bool abandon() override { return false; }

 private:
  // The part of these bytes' place that lies before the ring's end.
  [[nodiscard]] std::span<char> place_of(uint64_t offset, size_t size) const;

  const std::optional<int> fd_;
  // NOLINTNEXTLINE(*-avoid-c-arrays): a vector would touch every page, even for a small file.
  std::unique_ptr<char[]> ring_;
  uint64_t ring_bytes_ = 0;
};

}  // namespace circus
