#include "client/fetch/plain_body.h"

#include <algorithm>

namespace circus {

PlainBody::PlainBody(BufferPool& buffers, LocalCopy& copy, const Ask& ask)
    : Body(buffers, copy, ask) {
  copy.prepare_afresh({}, std::nullopt);
}

tl::expected<Body::Headway, Setback> PlainBody::take(std::string_view bytes) {
  add(received_bytes(), bytes);
  return Headway{bytes.size()};
}

void PlainBody::on_slice(uint64_t slice, const Hash& hash) {
  joiner_.add(slice, hash);
  later_slices_.insert(slice);
  while (later_slices_.erase(leading_slices_) > 0) ++leading_slices_;
  copy().note_unsized_bytes(std::min(leading_slices_ * kSliceBytes, received_bytes()));
}

std::optional<Setback> PlainBody::end() {
  if (received_bytes() < ask().least_bytes) {
    return Setback{.error = {Fault::kNetwork,
                             "the connection closed before the length that was announced earlier"}};
  }
  whole_ = true;
  intake().end_file();
  return std::nullopt;
}

void PlainBody::fill_in(Report& report) {
  report.plain_bytes = received_bytes();
  if (whole_ && !copy().error()) {
    report.plain_file = {received_bytes(), joiner_.root(received_bytes())};
  }
}

void PlainBody::describe(DownloadStatus& status) const {
  status.activity = DownloadStatus::Activity::kReceiving;
  status.done_bytes = received_bytes();
}

}  // namespace circus
