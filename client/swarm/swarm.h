#pragma once

#include <array>
#include <list>
#include <memory>

#include "client/fetch/spread.h"
#include "client/fetch/stall_watch.h"
#include "client/swarm/origin_link.h"
#include "client/swarm/swarm_picker.h"

namespace circus {

struct FollowedPeer {
  std::string endpoint;
  PeerAccess access;
  std::optional<FrameFeed> news;
  uint64_t claimed_blocks = 0;
  bool talks_nonsense = false;

  [[nodiscard]] std::string url(std::string_view path) const {
    return (access.pin ? "https://" : "http://") + endpoint + std::string(path);
  }
};

// Gathers a file's blocks as a member of its swarm: it carries out what the picker decides. Any
// trouble with the origin ends it, and is the planner's to deal with; no trouble with a peer does.
class Swarm final : public Gatherer {
 public:
  struct Hooks {
    std::function<void()> on_refusal;  // The server has no swarm for us.
    // We have every block. The link must be handed to another listener, and the standing is
    // ours from now on.
    std::function<void(std::unique_ptr<OriginLink>, Standing)> on_complete;
  };
  // With no server and no share, we only take.
  Swarm(GatherContext context, Gather plan, PeerServer* server, std::shared_ptr<Share> share,
        Hooks hooks);

  void advance() override;
  void stop() override;
  [[nodiscard]] bool finished() const override { return stopping_ && flights_.empty(); }
  [[nodiscard]] Gathered take_outcome() override { return {std::move(outcome_)}; }
  [[nodiscard]] uint64_t origin_bytes() const override { return traffic_.from_origin; }
  [[nodiscard]] uint64_t peer_bytes() const override { return traffic_.from_peers; }
  void describe(DownloadStatus& status) const override;

 private:
  struct Flight {
    SwarmPicker::Fetch fetch;
    std::optional<AskExchange> exchange;
    uint64_t counted_bytes = 0;
    bool abandoned = false;  // Its slot may have gone to another peer.
  };

  void watch_ledger(const std::shared_ptr<Share>& share);
  bool take_news(const SwarmFrame& frame);
  bool take_peer_news(Slot slot, const SwarmFrame& frame);

  void track_flights(Duration passed, Instant now);
  void land(Flight& flight, Instant now);
  void review_origin(Duration passed);
  void review_peers(Instant now);
  void find_dropped_blocks(Instant now);
  void part_with_faulty(Slot slot, std::string_view fault, Instant now);
  void fail_with(Report trouble);
  void conclude();

  void perform(const SwarmPicker::Follow& follow);
  void perform(const SwarmPicker::Unfollow& unfollow);
  void perform(const SwarmPicker::Fetch& fetch);

  [[nodiscard]] Ledger& ledger() const { return context_.copy.ledger(); }

  const GatherContext context_;
  const Gather plan_;
  const Hooks hooks_;
  const bool needs_tls_;
  SwarmPicker picker_;
  std::unique_ptr<OriginLink> origin_;
  std::array<std::optional<FollowedPeer>, kMaxNeighbours> peers_;
  std::list<Flight> flights_;
  Timer ticker_;
  Instant last_advance_ = Clock::now();

  BlockIndex hashed_ = 0;
  // Runs while we have all that was granted, and the origin does not move on.
  StallWatch standstill_{context_.stall_timeout};
  Traffic traffic_;
  bool stopping_ = false;
  Report outcome_;
};

}  // namespace circus
