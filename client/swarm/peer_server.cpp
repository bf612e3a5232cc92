#include "client/swarm/peer_server.h"

#include <algorithm>
#include <map>

#include "common/http/server.h"
#include "common/net/listener.h"
#include "common/token_bucket.h"
#include "proto/swarm_frames.h"
#include "proto/want_request.h"

namespace circus {
namespace {

constexpr Duration kHeartbeatInterval = 1s;
constexpr Duration kHangUpCheckInterval = 100ms;
constexpr Duration kMinHaveInterval = 5ms;
constexpr Duration kUploadBurst = 50ms;
constexpr uint64_t kLimitedSendsPerSecond = 100;
constexpr uint64_t kMinSendBytes = 1 * kKiB;
constexpr uint64_t kMaxPeerFrameBytes = 4 * kMiB;
constexpr HttpLimits kPeerLimits{.max_connections = PeerServer::kMaxConnections,
                                 .request_timeout = 10s,
                                 .idle_timeout = 30s,
                                 .send_timeout = 30s};

ResponseHead frames_head() {
  return ResponseHead(HttpStatus::kOk).add("Content-Type", kBlockStreamType);
}

Result<std::vector<Descriptor>> open_port(const std::string& address) {
  if (!address.empty()) return listen_on({&address, 1});
  auto both_families = open_port("[::]:0");
  return both_families ? std::move(both_families) : open_port("0.0.0.0:0");
}

Task<> serve_news(Exchange& exchange, Share& share) {
  if (share.audience() >= PeerServer::kMaxAudience) {
    co_return co_await exchange.refuse(HttpStatus::kUnavailable, "enough peers follow this one");
  }
  const Wakeup wakeup(exchange.loop());
  Share::Listener listener(share, wakeup);
  exchange.begin(frames_head(), std::nullopt);
  Instant next_heartbeat;
  while (auto runs = listener.take_news()) {
    if (!runs->empty() || Clock::now() >= next_heartbeat) {
      exchange.write(encode_swarm_frame(Have{std::move(*runs)}));
      next_heartbeat = Clock::now() + kHeartbeatInterval;
      const auto flushed = co_await exchange.flush();
      if (!flushed) co_return;
      co_await exchange.loop().sleep(Deadline::after(kMinHaveInterval));
    }
    co_await wakeup.wait(Deadline::after(kHangUpCheckInterval));
    if (exchange.loop().stopping() || exchange.socket().has_hung_up()) co_return;
  }
  co_await exchange.finish();
}

class HttpPeerServer final : public PeerServer, private HttpHandler {
 public:
  Result<> open(const Options& options);

  [[nodiscard]] uint16_t port() const override { return port_; }
  [[nodiscard]] std::optional<Hash> pin() const override { return pin_; }
  void offer(const std::string& secret, const std::shared_ptr<Share>& share) override;

 private:
  Task<> handle(Exchange& exchange) override;
  void record(const Exchange& /*exchange*/) override {}
  [[nodiscard]] std::shared_ptr<Share> share_for(const HttpRequest& request);
  Task<> serve_blocks(Exchange& exchange, Share& share);
  Task<Result<>> send(Exchange& exchange, Share& share, ByteRange range);

  uint16_t port_ = 0;
  std::optional<Hash> pin_;
  std::optional<TokenBucket> upload_limit_;
  uint64_t max_send_bytes_ = 1 * kMiB;

  std::mutex mutex_;
  // By the hash of the secret, so that the time of a look-up tells nothing about it.
  std::map<Hash, std::weak_ptr<Share>> shares_;
  std::unique_ptr<HttpServer> server_;  // Last, since its thread uses the rest.
};

Result<> HttpPeerServer::open(const Options& options) {
  if (const uint64_t limit = options.max_bytes_per_second; limit > 0) {
    upload_limit_.emplace(limit, kUploadBurst);
    max_send_bytes_ = std::clamp(limit / kLimitedSendsPerSecond, kMinSendBytes, max_send_bytes_);
  }
  auto listeners = open_port(options.listen);
  if (!listeners) return fail(listeners.error());
  auto server = HttpServer::create({.limits = kPeerLimits}, *this);
  if (!server) return fail(server.error());
  server_ = std::move(*server);
  if (options.tls) {
    auto context = TlsContext::with_new_key();
    if (!context) return fail(context.error());
    pin_ = context->pin();
    server_->use_tls(std::move(*context));
  }
  port_ = Endpoint::local(listeners->front().get()).port;
  for (Descriptor& listener : *listeners) server_->listen(std::move(listener));
  return {};
}

void HttpPeerServer::offer(const std::string& secret, const std::shared_ptr<Share>& share) {
  const std::lock_guard lock(mutex_);
  std::erase_if(shares_, [](const auto& entry) { return entry.second.expired(); });
  shares_[sha256("Bearer " + secret)] = share;
}

std::shared_ptr<Share> HttpPeerServer::share_for(const HttpRequest& request) {
  const Hash key = sha256(request.header("Authorization").value_or(""));
  const std::lock_guard lock(mutex_);
  const auto entry = shares_.find(key);
  return entry == shares_.end() ? nullptr : entry->second.lock();
}

Task<> HttpPeerServer::handle(Exchange& exchange) {
  const HttpRequest& request = exchange.request();
  const std::shared_ptr<Share> share = share_for(request);
  if (!share) {
    co_await exchange.refuse(HttpStatus::kForbidden, "this peer serves only its swarm");
  } else if (request.method == "POST" && request.target == kPeerNewsPath) {
    co_await serve_news(exchange, *share);
  } else if (request.method == "POST" && request.target == kPeerBlocksPath) {
    co_await serve_blocks(exchange, *share);
  } else {
    co_await exchange.refuse(HttpStatus::kNotFound, "a peer has only its news and its blocks");
  }
}

Task<> HttpPeerServer::serve_blocks(Exchange& exchange, Share& share) {
  const Geometry& geometry = share.opening().geometry;
  const Parsed<Want> want = parse_want(exchange.request().body);
  const Parsed<BlockSet> blocks =
      want.and_then([&](const Want& parsed) { return wanted_blocks(parsed, geometry); });
  if (!blocks) co_return co_await exchange.refuse(HttpStatus::kBadRequest, blocks.error());

  exchange.begin(frames_head(), std::nullopt);
  exchange.write(encode_frame(share.opening()));
  Ending ending;
  for (BlockRun rest : want->runs) {
    while (!rest.empty() && ending.status == Ending::Status::kComplete) {
      Blocks frame{rest.first, share.hashes(prefix(rest, geometry.blocks_for(kMaxPeerFrameBytes)))};
      if (frame.hashes.empty()) {
        ending = {.status = Ending::Status::kUnreadable, .message = "that block is not here"};
        break;
      }
      const ByteRange range = geometry.range_of(frame.run());
      frame.data_bytes = static_cast<uint32_t>(range.size);
      rest = after(rest, frame.run().count);
      exchange.write(encode_frame(frame), range.size);
      const auto sent = co_await send(exchange, share, range);
      if (!sent) co_return;
    }
  }
  exchange.write(encode_frame(ending));
  co_await exchange.finish();
}

// A block has just been written, so it is nearly always in memory. If not, only peers wait.
Task<Result<>> HttpPeerServer::send(Exchange& exchange, Share& share, ByteRange range) {
  auto outcome = co_await exchange.flush(true);
  while (outcome && range.size > 0) {
    const uint64_t size = std::min(range.size, max_send_bytes_);
    if (upload_limit_) {
      // Paying first keeps the waiting responses in line.
      const Deadline turn{upload_limit_->ready_at()};
      upload_limit_->spend(size, Clock::now());
      if (turn.at > Clock::now()) co_await exchange.loop().sleep(turn);
    }
    for (const uint64_t end = range.offset + size; outcome && range.offset < end;) {
      const Attempt sent =
          exchange.socket().transport().send_file(share.file(), {range.offset, end - range.offset});
      range = {range.offset + sent.bytes, range.size - sent.bytes};
      share.count_sent(sent.bytes);
      outcome = co_await exchange.socket().resume_after(sent);
    }
  }
  co_return outcome;
}

}  // namespace

Result<std::unique_ptr<PeerServer>> PeerServer::start(const Options& options) {
  auto server = std::make_unique<HttpPeerServer>();
  if (const auto opened = server->open(options); !opened) return fail(opened.error());
  return server;
}

}  // namespace circus
