#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "client/fetch/report.h"
#include "client/swarm/frame_feed.h"
#include "client/swarm/peer_server.h"

namespace circus {

// Our membership of one swarm: the origin's news, our standings, and the share that we offer under
// the swarm's secret. It outlasts the download for as long as we seed.
class OriginLink {
 public:
  struct Listener {
    // Gets the news after the welcome, and returns whether it makes sense.
    std::function<bool(const SwarmFrame&)> on_news = [](const SwarmFrame&) { return true; };
    // There may be something for advance() to do.
    std::function<void()> wake;
    Duration stall_timeout{};  // How long it will wait for a word from the origin.
  };

  // `headers` are those of the download's other requests. With no server and no share, we only
  // take.
  OriginLink(Engine& engine, std::string url, std::vector<std::string> headers,
             const std::string& version, PeerServer* server, std::shared_ptr<Share> share,
             Listener listener);
  OriginLink(const OriginLink&) = delete;
  OriginLink& operator=(const OriginLink&) = delete;
  ~OriginLink();

  void hand_to(Listener listener);
  // Call after each wake, from outside any transfer's callback.
  void advance();

  // Whether tell() would send at once.
  [[nodiscard]] bool ready() const { return welcome_ && !telling_ && !untold_; }
  // Replaces one that is still waiting to be sent.
  void tell(Standing standing);
  [[nodiscard]] bool has_told_all() const { return !telling_ && !untold_; }

  [[nodiscard]] const std::optional<Welcome>& welcome() const { return welcome_; }
  [[nodiscard]] const std::shared_ptr<Share>& share() const { return share_; }
  [[nodiscard]] size_t audience() const { return share_ ? share_->audience() : 0; }
  // Why the membership has ended, if it has.
  [[nodiscard]] const std::optional<Report>& trouble() const { return trouble_; }
  // Whether that is because the server has no swarm for us.
  [[nodiscard]] bool refused() const;

 private:
  [[nodiscard]] OutgoingRequest request(std::string_view purpose, const SwarmFrame& frame) const;
  [[nodiscard]] FrameFeed::Timeouts timeouts() const {
    return {listener_.stall_timeout, listener_.stall_timeout};
  }
  bool take(const SwarmFrame& frame);
  void send_standing();

  Engine& engine_;
  const std::string url_;
  const std::vector<std::string> headers_;
  PeerServer* const server_;
  const std::shared_ptr<Share> share_;
  Listener listener_;
  std::optional<Welcome> welcome_;
  std::optional<Report> trouble_;
  std::optional<Standing> untold_;
  std::optional<FrameFeed> telling_;
  FrameFeed news_;
};

}  // namespace circus
