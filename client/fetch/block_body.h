#pragma once

#include "client/fetch/body.h"
#include "client/fetch/slices.h"
#include "client/fetch/stream_reader.h"

namespace circus {

// A block stream. Each block that matches its hash goes into the ledger.
class BlockBody final : public Body {
 public:
  // After this many there is no point in sitting through the rest of the file.
  static constexpr uint32_t kMaxBadBlocksInARow = 64;

  BlockBody(BufferPool& buffers, LocalCopy& copy, const Ask& ask);

  tl::expected<Headway, Setback> take(std::string_view bytes) override;
  std::optional<Setback> end() override;
  void fill_in(Report& report) override;
  void describe(DownloadStatus& status) const override;

 private:
  void on_slice(uint64_t slice, const Hash& hash) override;
  [[nodiscard]] const Geometry& geometry() const { return reader_.opening()->geometry; }

  StreamReader reader_;
  SliceJoiner joiner_;
  uint32_t bad_in_a_row_ = 0;
};

}  // namespace circus
