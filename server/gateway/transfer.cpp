#include "server/gateway/transfer.h"

#include <algorithm>

#include "common/log.h"
#include "common/loop/off_loop.h"
#include "proto/swarm_frames.h"

namespace circus {
namespace {

// Bounds the time for which one call holds a loop, and how stale its check of the cache can be.
constexpr uint64_t kMaxSendBytes = 2 * kMiB;
constexpr uint64_t kMaxBatchBytes = 4 * kMiB;
constexpr Duration kQuickBatch = 4ms;
constexpr Duration kSlowBatch = 16ms;

}  // namespace

std::unique_ptr<Subscription> Transfer::subscribe(Demand demand) const {
  demand.for_swarm = exchange_.request().header(kSwarmHeader).has_value();
  return std::make_unique<Subscription>(exchange_.loop(), file_, std::move(demand), wakeup_,
                                        client_.address.text());
}

Task<Result<BlockRun>> Transfer::poll(Subscription& subscription) {
  if (std::exchange(went_cold_, false)) subscription.went_cold();
  return subscription.poll(file().geometry().blocks_for(batch_bytes_));
}

Task<Result<>> Transfer::flush() {
  auto flushed = co_await exchange_.flush();
  broken_ = !flushed;
  co_return flushed;
}

Task<Result<>> Transfer::await_news(Deadline deadline) {
  auto flushed = co_await flush();
  if (!flushed) co_return flushed;
  co_await wakeup_.wait(deadline);
  if (exchange_.loop().stopping()) co_return fail("the server is shutting down", ECANCELED);
  co_return {};
}

Task<Result<>> Transfer::send(ByteRange range) {
  if (range.size == 0) co_return {};
  const Instant started = Clock::now();
  auto outcome = co_await exchange_.flush(true);
  if (outcome) outcome = co_await send_all(range);
  broken_ = !outcome;

  const Duration took = Clock::now() - started;
  if (took < kQuickBatch) batch_bytes_ = std::clamp(range.size * 2, batch_bytes_, kMaxBatchBytes);
  if (took > kSlowBatch) batch_bytes_ /= 2;
  co_return outcome;
}

Task<Result<>> Transfer::send_all(ByteRange range) {
  while (range.size > 0) {
    const auto allowed = co_await client_.pacer.allowance(exchange_.loop(), range.size);
    if (!allowed) co_return fail(allowed.error());
    const ByteRange piece{range.offset, std::min(*allowed, kMaxSendBytes)};
    const Attempt sent = co_await attempt(piece);
    client_.pacer.spend(sent.bytes);
    range = {range.offset + sent.bytes, range.size - sent.bytes};
    exchange_.count_sent(sent.bytes);
    file().count_sent(sent.bytes);
    if (sent.code == EIO) log_error(fail_errno("read", file().name(), EIO).value().message);
    auto resumed = co_await exchange_.socket().resume_after(sent);
    if (!resumed) co_return resumed;
  }
  co_return {};
}

Task<Attempt> Transfer::attempt(ByteRange range) {
  Transport& transport = exchange_.socket().transport();
  OpenFile& source = file();
  if (source.cache().holds(range)) co_return transport.send_file(source.fd(), range);
  co_return co_await OffLoop(exchange_.loop(), source.disk().pool, [&] {
    const DiskMeter meter;
    source.cache().request(range);
    const Attempt sent = transport.send_file(source.fd(), range);
    const uint64_t disk_bytes = meter.read_bytes(source.cache(), sent.bytes);
    source.count_read(disk_bytes);
    went_cold_ = went_cold_ || disk_bytes > 0;
    return sent;
  });
}

Task<Result<>> Transfer::queue_checked(ByteRange range) {
  std::string bytes(range.size, '\0');
  auto outcome = co_await file().read(exchange_.loop(), bytes, range.offset);
  for (std::string_view rest = bytes; outcome && !rest.empty();) {
    const auto allowed = co_await client_.pacer.allowance(exchange_.loop(), rest.size());
    broken_ = !allowed;
    if (!allowed) co_return fail(allowed.error());
    exchange_.write(rest.substr(0, *allowed));
    client_.pacer.spend(*allowed);
    file().count_sent(*allowed);
    rest.remove_prefix(*allowed);
    if (!rest.empty()) outcome = co_await flush();
  }
  co_return outcome;
}

}  // namespace circus
