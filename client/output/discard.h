#pragma once

#include "client/output/sink.h"

namespace circus {

// Keeps nothing: the download only verifies.
class Discard final : public Sink {
 public:
  [[nodiscard]] Access access() const override { return Access::kWriteOnly; }
  Result<Leftovers> open() override { return Leftovers{}; }
  Result<> prepare(uint64_t) override { return {}; }
  Result<> write(uint64_t, std::string_view) override { return {}; }
  Result<size_t> read(uint64_t, std::span<char>) override { return 0; }
  Result<> checkpoint(const Claims&) override { return {}; }
  Result<> commit(uint64_t, std::optional<FileTime>) override { return {}; }
  bool abandon() override { return false; }
};

}  // namespace circus
