#pragma once

#include "client/fetch/body.h"
#include "client/fetch/slices.h"

namespace circus {

// Neighbouring blocks as bare bytes, from a server that has no hashes. Each goes into the ledger
// with the hash that it turns out to have.
class RangeBody final : public Body {
 public:
  // The response carries `run`, of which the blocks in `skipped` are passed over.
  RangeBody(BufferPool& buffers, LocalCopy& copy, const Ask& ask, const Geometry& geometry,
            BlockRun run, BlockSet skipped);

  tl::expected<Headway, Setback> take(std::string_view bytes) override;
  std::optional<Setback> end() override;
  void fill_in(Report& report) override;
  void describe(DownloadStatus& status) const override;

 private:
  void on_slice(uint64_t slice, const Hash& hash) override;

  const Geometry geometry_;
  const BlockSet skipped_;
  ByteRange due_;
  SliceJoiner joiner_;
};

}  // namespace circus
