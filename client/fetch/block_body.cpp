#include "client/fetch/block_body.h"

#include <algorithm>

namespace circus {
namespace {

tl::unexpected<Setback> bad_data(std::string message) {
  return tl::unexpected(Setback{.error = {Fault::kBadData, std::move(message)}});
}

}  // namespace

BlockBody::BlockBody(BufferPool& buffers, LocalCopy& copy, const Ask& ask)
    : Body(buffers, copy, ask),
      reader_(ask.kind == Ask::Kind::kWant ? StreamReader(ask.want, ask.opening) : StreamReader()) {
}

tl::expected<Body::Headway, Setback> BlockBody::take(std::string_view bytes) {
  if (bad_in_a_row_ >= kMaxBadBlocksInARow) return bad_data("block after block arrives damaged");
  for (Headway headway;;) {
    const auto event = reader_.next(bytes);
    if (!event) return bad_data("the server's stream is broken: " + event.error());
    if (std::holds_alternative<StreamReader::NeedMore>(*event)) return headway;
    headway.other = headway.other || !std::holds_alternative<StreamReader::Payload>(*event);

    if (const auto* const payload = std::get_if<StreamReader::Payload>(&*event)) {
      headway.file_bytes += payload->bytes.size();
      add(payload->offset, payload->bytes);
      if (payload->offset + payload->bytes.size() == geometry().file_bytes()) intake().end_file();
    } else if (std::holds_alternative<StreamReader::Opened>(*event)) {
      joiner_ = SliceJoiner(geometry());
      // A GET learns the size only from its own stream.
      if (ask().kind == Ask::Kind::kEverything) copy().prepare(geometry());
    } else if (ask().vouches) {
      const Hashes hashes = reader_.take_new_hashes();
      BlockIndex block = hashes.first;
      for (const Hash& hash : hashes.hashes) copy().ledger().vouch(block++, hash);
    }
  }
}

void BlockBody::on_slice(uint64_t slice, const Hash& hash) {
  const std::optional<Hash> block_hash = joiner_.add(slice, hash);
  if (!block_hash) return;
  const auto block = static_cast<BlockIndex>(slice * kSliceBytes / geometry().block_bytes());
  const bool intact = *block_hash == reader_.take_hash(block);
  const bool good = intact ? settle(block, *block_hash) : reject(block);
  bad_in_a_row_ = good ? 0 : bad_in_a_row_ + 1;
}

std::optional<Setback> BlockBody::end() {
  if (reader_.ending()) return std::nullopt;
  return Setback{.error = {Fault::kNetwork, "the connection closed before the end"}};
}

void BlockBody::fill_in(Report& report) {
  report.opening = reader_.opening();
  report.ending = reader_.ending();
  Body::fill_in(report);
  report.hash_list = reader_.take_hash_list();
}

void BlockBody::describe(DownloadStatus& status) const {
  if (!reader_.opening() || geometry() != copy().ledger().geometry()) return;
  const bool only_hashes_are_due =
      ask().want.hashes_only || (reader_.server_progress() && copy().ledger().held().is_full());
  status.activity = only_hashes_are_due ? DownloadStatus::Activity::kServerHashing
                                        : DownloadStatus::Activity::kReceiving;
  status.done_bytes =
      std::min(status.done_bytes + intake().unstored_bytes(), geometry().file_bytes());
}

}  // namespace circus
