#include "client/fetch/plain_body.h"

namespace circus {

PlainBody::PlainBody(BufferPool& buffers, LocalCopy& copy, const ResponseHead& head)
    : Body(buffers, copy), copy_(copy), length_bytes_(head.length_bytes) {
  if (head.modified_seconds) modified_ = FileTime{.seconds = *head.modified_seconds};
  copy.prepare_afresh(length_bytes_.value_or(0));
}

tl::expected<bool, Setback> PlainBody::take(std::string_view bytes) {
  add(received_bytes(), bytes);
  return true;
}

std::optional<Setback> PlainBody::end() {
  if (length_bytes_ && length_bytes_ != received_bytes()) {
    return Setback{.error = {Fault::kBadData, "the file is not of the length that was announced"}};
  }
  whole_ = true;
  intake().end_file();
  return std::nullopt;
}

void PlainBody::fill_in(Report& report) {
  report.plain_bytes = received_bytes();
  if (whole_ && !copy_.error()) {
    report.plain_file = {received_bytes(), joiner_.root(received_bytes()), modified_};
  }
}

void PlainBody::describe(DownloadStatus& status) const {
  status.activity = DownloadStatus::Activity::kReceiving;
  status.size_bytes = length_bytes_;
  status.done_bytes = received_bytes();
}

}  // namespace circus
