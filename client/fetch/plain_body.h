#pragma once

#include <set>

#include "client/fetch/body.h"
#include "client/fetch/slices.h"

namespace circus {

// A whole file of unknown length, which therefore has no blocks. It replaces whatever the local
// copy held.
class PlainBody final : public Body {
 public:
  PlainBody(BufferPool& buffers, LocalCopy& copy, const Ask& ask);

  tl::expected<Headway, Setback> take(std::string_view bytes) override;
  std::optional<Setback> end() override;
  void fill_in(Report& report) override;
  void describe(DownloadStatus& status) const override;

 private:
  void on_slice(uint64_t slice, const Hash& hash) override;

  SliceJoiner joiner_;
  uint64_t leading_slices_ = 0;      // Stored, from the start of the file without a gap.
  std::set<uint64_t> later_slices_;  // Stored ahead of those.
  bool whole_ = false;
};

}  // namespace circus
