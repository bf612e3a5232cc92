#include "client/fetch/block_body.h"

#include <algorithm>

namespace circus {
namespace {

tl::unexpected<Setback> bad_data(std::string message) {
  return tl::unexpected(Setback{.error = {Fault::kBadData, std::move(message)}});
}

}  // namespace

BlockBody::BlockBody(BufferPool& buffers, LocalCopy& copy, const Ask& ask)
    : Body(buffers, copy),
      copy_(copy),
      prepares_copy_(ask.kind == Ask::Kind::kEverything),
      reader_(prepares_copy_ ? StreamReader() : StreamReader(ask.want, ask.opening)) {}

tl::expected<bool, Setback> BlockBody::take(std::string_view bytes) {
  if (bad_in_a_row_ >= kMaxBadBlocksInARow) return bad_data("block after block arrives damaged");
  for (bool progressed = false;; progressed = true) {
    const auto event = reader_.next(bytes);
    if (!event) return bad_data("the server's stream is broken: " + event.error());
    if (std::holds_alternative<StreamReader::NeedMore>(*event)) return progressed;

    if (const auto* const payload = std::get_if<StreamReader::Payload>(&*event)) {
      add(payload->offset, payload->bytes);
      if (payload->offset + payload->bytes.size() == geometry().file_bytes()) intake().end_file();
    } else if (std::holds_alternative<StreamReader::Opened>(*event)) {
      joiner_ = SliceJoiner(geometry());
      if (prepares_copy_) copy_.prepare(geometry());
    }
  }
}

void BlockBody::on_slice(uint64_t slice, const Hash& hash) {
  const std::optional<Hash> block_hash = joiner_.add(slice, hash);
  if (!block_hash) return;
  const auto block = static_cast<BlockIndex>(slice * kSliceBytes / geometry().block_bytes());
  if (*block_hash == reader_.take_hash(block)) {
    copy_.ledger().hold(block, *block_hash);
    ++good_blocks_;
    bad_in_a_row_ = 0;
  } else {
    bad_blocks_.push_back(block);
    ++bad_in_a_row_;
  }
}

std::optional<Setback> BlockBody::end() {
  if (reader_.ending()) return std::nullopt;
  return Setback{.error = {Fault::kNetwork, "the connection closed before the end"}};
}

void BlockBody::fill_in(Report& report) {
  report.opening = reader_.opening();
  report.ending = reader_.ending();
  report.good_blocks = good_blocks_;
  report.bad_blocks = std::move(bad_blocks_);
  report.hash_list = reader_.take_hash_list();
}

void BlockBody::describe(DownloadStatus& status) const {
  if (!reader_.opening() || geometry() != copy_.ledger().geometry()) return;
  const bool only_root_is_due = reader_.server_progress() && copy_.ledger().held().is_full();
  status.activity = only_root_is_due ? DownloadStatus::Activity::kServerHashing
                                     : DownloadStatus::Activity::kReceiving;
  status.done_bytes =
      std::min(status.done_bytes + intake().unstored_bytes(), geometry().file_bytes());
}

}  // namespace circus
