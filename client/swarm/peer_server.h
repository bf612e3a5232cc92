#pragma once

#include <memory>
#include <optional>
#include <string>

#include "client/swarm/share.h"

namespace circus {

// Serves our shares to peers, on a thread of its own. A request names no file: its secret picks
// the share, so there is nothing else that it could ask for. The process must ignore SIGPIPE.
class PeerServer {
 public:
  static constexpr size_t kMaxAudience = 48;  // Of one share.
  static constexpr size_t kMaxConnections = 512;

  struct Options {
    std::string listen;  // Empty for any free port on all addresses.
    bool tls = false;
    uint64_t max_bytes_per_second = 0;  // 0 for no limit.
  };
  static Result<std::unique_ptr<PeerServer>> start(const Options& options);
  virtual ~PeerServer() = default;

  [[nodiscard]] virtual uint16_t port() const = 0;
  [[nodiscard]] virtual std::optional<Hash> pin() const = 0;

  // Served for as long as somebody else keeps it. Thread-safe.
  virtual void offer(const std::string& secret, const std::shared_ptr<Share>& share) = 0;
};

}  // namespace circus
