#include "client/fetch/follower.h"

#include <algorithm>
#include <utility>

#include "common/units.h"

namespace circus {
namespace {

constexpr uint64_t kBytesPerPass = 4 * kMiB;

}  // namespace

Follower::Follower(Sink& sink, std::optional<Checksum::Algorithm> checksum)
    : sink_(sink), is_stream_(sink.access() == Sink::Access::kStream) {
  if (checksum) digest_.emplace(*checksum);
}

Result<ByteRange> Follower::begin(Ledger& ledger, uint64_t unsized_bytes) {
  if (!needed() || begun_bytes_ != passed_bytes_) return ByteRange{};
  const Geometry& geometry = ledger.geometry();
  const auto dropped = ledger.take_first_dropped();
  const bool moved = std::exchange(in_older_, ledger.in_older()) != ledger.in_older();
  if (moved || (dropped && uint64_t{*dropped} * block_bytes_ < passed_bytes_)) {
    if (is_stream_) {
      return fail("cannot go on after " + format_bytes(passed_bytes_) +
                      " of output: the server's file has changed, or cannot be resumed",
                  kCannotGoBack);
    }
    digest_->restart();
    begun_bytes_ = passed_bytes_ = 0;
  }
  block_bytes_ = geometry.block_bytes();
  if (ledger.in_older() && !ledger.held().is_full()) return ByteRange{};

  uint64_t ready_bytes = unsized_bytes;
  if (passed_bytes_ < geometry.file_bytes()) {
    BlockRun run = after(geometry.all(), static_cast<uint32_t>(passed_bytes_ / block_bytes_));
    run = prefix(run, geometry.blocks_for(kBytesPerPass));
    run = prefix(run, ledger.held().leading_members(run));
    ready_bytes = geometry.range_of(prefix(run, ledger.unchecked().leading_absent(run))).end();
  }
  begun_bytes_ = std::clamp(ready_bytes, passed_bytes_, passed_bytes_ + kBytesPerPass);
  return ByteRange{passed_bytes_, begun_bytes_ - passed_bytes_};
}

Result<> Follower::pass(ByteRange range, bool from_older, std::span<char> buffer) {
  for (uint64_t offset = range.offset; offset < range.end(); offset += buffer.size()) {
    const std::span part = buffer.first(std::min(buffer.size(), range.end() - offset));
    const auto count = from_older ? sink_.read_older(offset, part) : sink_.read(offset, part);
    if (!count) return fail(count.error());
    if (*count < part.size()) return fail("another program cut the file short while it was read");
    const std::string_view bytes(part.data(), part.size());
    if (digest_) digest_->add(bytes);
    if (auto emitted = sink_.emit(bytes); !emitted) return emitted;
  }
  return {};
}

}  // namespace circus
