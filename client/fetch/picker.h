#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "client/fetch/split.h"
#include "common/clock.h"
#include "proto/block_set.h"

namespace circus {

// Decides which blocks of one file to ask of which server, and when to take them away again.
// Servers go by their place in the list of names. No I/O, no clock.
//
// No block is ever in two batches, since bytes are written before they are verified. So the end
// game cuts a slow server's batches instead of racing them.
class Picker {
 public:
  // Batches at once from one server, each on its own connection.
  static constexpr uint32_t kLanes = 3;
  static constexpr uint32_t kLanesOfLonePlainServer = 4;

  enum class Service {
    kNone,    // Not now.
    kRanges,  // One run in a request.
    kBlocks,  // Any set of blocks, or so many of its own choice out of a set.
  };
  using BatchId = uint64_t;
  struct Batch {
    BatchId id = 0;
    size_t server = 0;
    std::vector<BlockRun> runs;
    uint32_t count = 0;  // How many of those blocks are to come.
  };

  // If `ordered`, the lowest blocks go first, whoever's share they are in.
  Picker(const Geometry& geometry, std::span<const std::string> names, bool ordered, Instant now);

  void set_service(size_t server, Service service) { servers_[server].service = service; }
  void note_latency(size_t server, Duration latency);
  void note_load(size_t server, uint32_t load);
  // The server refused a batch while it served others. Returns false if it did not.
  bool note_crowding(size_t server);
  // All the bytes that the batch has brought so far. They count from the next move_to().
  void note_received(BatchId batch, uint64_t bytes);
  void move_to(Instant now);
  // However it ended. What it did not bring can be picked again.
  void note_end(BatchId batch) { leases_.erase(batch); }

  // The next batch to ask for, of the blocks before `end` that are not held.
  [[nodiscard]] std::optional<Batch> pick(const BlockSet& held, BlockIndex end);
  // The batches to cut, because a server with nothing left to do would be done far sooner.
  [[nodiscard]] std::vector<BatchId> take_overdue(const BlockSet& held, BlockIndex end);

 private:
  struct Server {
    // In bytes a second, over about the last second in which it had work.
    [[nodiscard]] double rate() const;

    Preference preference;
    Service service = Service::kNone;
    uint32_t max_lanes = kLanesOfLonePlainServer;
    std::optional<uint32_t> others_load;
    std::optional<Duration> latency;  // The least seen.
    double recent_bytes = 0;
    double recent_seconds = 0;
  };
  struct Lease {
    Batch batch;
    uint32_t lane = 0;
    Instant started;
    uint64_t received_bytes = 0;
    bool cut = false;
  };
  struct Work {
    uint32_t batches = 0;
    double due_bytes = 0;
    double longest_due_bytes = 0;
    Instant oldest = kNever;
    bool being_cut = false;
  };

  [[nodiscard]] Work work_of(size_t server) const;
  [[nodiscard]] uint32_t lanes_of(const Server& server) const;
  [[nodiscard]] uint32_t free_lane(size_t server) const;
  [[nodiscard]] BlockSet unleased(const BlockSet& held, BlockIndex end) const;
  [[nodiscard]] std::optional<Batch> batch_for(size_t index, const BlockSet& open) const;
  [[nodiscard]] std::vector<BlockRun> share_of_lane(size_t server, const BlockSet& open,
                                                    uint32_t max_count) const;

  const Geometry geometry_;
  const bool ordered_;
  std::vector<Server> servers_;
  std::map<BatchId, Lease> leases_;
  BatchId last_id_ = 0;
  Instant now_;
};

}  // namespace circus
