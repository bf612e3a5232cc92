#pragma once

#include "client/fetch/body.h"
#include "client/fetch/http.h"
#include "client/fetch/slices.h"

namespace circus {

// A whole file in order, from a server that knows nothing of Circus. It replaces whatever the
// local copy held.
class PlainBody final : public Body {
 public:
  PlainBody(BufferPool& buffers, LocalCopy& copy, const ResponseHead& head);

  tl::expected<bool, Setback> take(std::string_view bytes) override;
  std::optional<Setback> end() override;
  void fill_in(Report& report) override;
  void describe(DownloadStatus& status) const override;

 private:
  void on_slice(uint64_t slice, const Hash& hash) override { joiner_.add(slice, hash); }

  const LocalCopy& copy_;
  const std::optional<uint64_t> length_bytes_;
  std::optional<FileTime> modified_;
  SliceJoiner joiner_;
  bool whole_ = false;
};

}  // namespace circus
