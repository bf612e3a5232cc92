#include "client/fetch/range_body.h"

#include <algorithm>

namespace circus {
namespace {

Setback wrong_length() {
  return {.error = {Fault::kBadData, "the file is not of the length that was announced"}};
}

}  // namespace

RangeBody::RangeBody(BufferPool& buffers, LocalCopy& copy, const Ask& ask, const Geometry& geometry,
                     BlockRun run, BlockSet skipped)
    : Body(buffers, copy, ask),
      geometry_(geometry),
      skipped_(std::move(skipped)),
      due_(geometry.range_of(run)),
      joiner_(geometry) {}

tl::expected<Body::Headway, Setback> RangeBody::take(std::string_view bytes) {
  if (bytes.size() > due_.size) return tl::unexpected(wrong_length());
  const Headway headway{bytes.size()};
  while (!bytes.empty()) {
    const auto block = static_cast<BlockIndex>(due_.offset / geometry_.block_bytes());
    const std::string_view part = bytes.substr(0, geometry_.range_of(block).end() - due_.offset);
    if (skipped_.empty() || !skipped_.contains(block)) add(due_.offset, part);
    due_ = {due_.offset + part.size(), due_.size - part.size()};
    bytes.remove_prefix(part.size());
  }
  if (due_.offset == geometry_.file_bytes()) intake().end_file();
  return headway;
}

void RangeBody::on_slice(uint64_t slice, const Hash& hash) {
  if (const auto block_hash = joiner_.add(slice, hash)) {
    settle(static_cast<BlockIndex>(slice * kSliceBytes / geometry_.block_bytes()), *block_hash);
  }
}

std::optional<Setback> RangeBody::end() {
  return due_.size == 0 ? std::nullopt : std::optional(wrong_length());
}

void RangeBody::fill_in(Report& report) {
  Body::fill_in(report);
  report.plain_bytes = received_bytes();
}

void RangeBody::describe(DownloadStatus& status) const {
  status.activity = DownloadStatus::Activity::kReceiving;
  status.done_bytes =
      std::min(status.done_bytes + intake().unstored_bytes(), geometry_.file_bytes());
}

}  // namespace circus
