#include "client/fetch/picker.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace circus {
namespace {

constexpr double kRateMemorySeconds = 1;
// A server is taken to have given this much already, which its first real bytes soon outweigh.
constexpr double kAssumedBytes = 80 * kKiB;
constexpr double kAssumedSeconds = 0.02;
// Silent servers all come down to this, so they stop robbing each other and time out.
constexpr double kMinRate = 1024;

// How long the work lasts that a server is given at once. A lone one has nobody to give way to.
constexpr Duration kWorkAhead = 500ms;
constexpr Duration kLoneWorkAhead = 8s;
constexpr int kRoundTripsAhead = 8;
constexpr Duration kShortestBatch = 10ms;
constexpr double kMaxBatchBytes = 256 * kMiB;
constexpr double kMaxOrderedBatchBytes = 8 * kMiB;
// Of the blocks that a server is expected to bring, the part that it may choose among.
constexpr double kShownPart = 0.75;

// A server with more load than twice the least, and this much besides, gets one lane.
constexpr uint64_t kLoadMargin = 8;

constexpr double kRobberyGain = 2;
constexpr Duration kRobberyCost = 50ms;
constexpr Duration kMinAgeToRob = 100ms;

// Adds members of `open` inside `within` to `runs` until `room` is used up.
void collect_runs(const BlockSet& open, BlockRun within, uint32_t& room,
                  std::vector<BlockRun>& runs) {
  while (room > 0 && !within.empty()) {
    const BlockRun run = open.first_run(within, room);
    if (run.empty()) return;
    if (!runs.empty() && runs.back().end() == run.first) {
      runs.back().count += run.count;
    } else {
      runs.push_back(run);
    }
    room -= run.count;
    within = after(within, run.end() - within.first);
  }
}

uint32_t blocks_in_runs(const std::vector<BlockRun>& runs) {
  uint32_t count = 0;
  for (const BlockRun run : runs) count += run.count;
  return count;
}

}  // namespace

double Picker::Server::rate() const { return std::max(recent_bytes / recent_seconds, kMinRate); }

Picker::Picker(const Geometry& geometry, std::span<const std::string> names, bool ordered,
               Instant now)
    : geometry_(geometry), ordered_(ordered), now_(now) {
  for (Preference& preference : split_among(geometry, names)) {
    if (ordered) preference = {.stripes = {geometry.all()}};
    servers_.push_back({.preference = std::move(preference),
                        .recent_bytes = kAssumedBytes,
                        .recent_seconds = kAssumedSeconds});
  }
}

void Picker::note_latency(size_t server, Duration latency) {
  auto& least = servers_[server].latency;
  least = std::min(latency, least.value_or(latency));
}

void Picker::note_load(size_t server, uint32_t load) {
  servers_[server].others_load = load - std::min(load, work_of(server).batches + 1);
}

bool Picker::note_crowding(size_t server) {
  const uint32_t batches = work_of(server).batches;
  if (batches > 0) servers_[server].max_lanes = batches;
  return batches > 0;
}

void Picker::note_received(BatchId batch, uint64_t bytes) {
  Lease& lease = leases_.at(batch);
  servers_[lease.batch.server].recent_bytes +=
      static_cast<double>(bytes - std::exchange(lease.received_bytes, bytes));
}

void Picker::move_to(Instant now) {
  const double seconds = to_seconds(now - std::exchange(now_, now));
  const double kept = std::exp(-std::min(seconds / kRateMemorySeconds, 1.0));
  for (size_t index = 0; index < servers_.size(); ++index) {
    if (work_of(index).batches == 0) continue;
    Server& server = servers_[index];
    server.recent_bytes *= kept;
    server.recent_seconds = (server.recent_seconds + seconds) * kept;
  }
}

Picker::Work Picker::work_of(size_t server) const {
  Work work;
  for (const auto& [id, lease] : leases_) {
    if (lease.batch.server != server) continue;
    ++work.batches;
    const auto due_bytes = static_cast<double>(
        uint64_t{lease.batch.count} * geometry_.block_bytes() - lease.received_bytes);
    work.due_bytes += due_bytes;
    work.longest_due_bytes = std::max(work.longest_due_bytes, due_bytes);
    work.oldest = std::min(work.oldest, lease.started);
    work.being_cut = work.being_cut || lease.cut;
  }
  return work;
}

uint32_t Picker::lanes_of(const Server& server) const {
  if (server.service == Service::kNone) return 0;
  const auto is_far_idler = [&](const Server& other) {
    return other.service != Service::kNone && other.others_load &&
           server.others_load > 2 * uint64_t{*other.others_load} + kLoadMargin;
  };
  if (std::ranges::any_of(servers_, is_far_idler)) return 1;
  const bool lone_plain = servers_.size() == 1 && server.service == Service::kRanges;
  return std::min(lone_plain ? kLanesOfLonePlainServer : kLanes, server.max_lanes);
}

uint32_t Picker::free_lane(size_t server) const {
  for (uint32_t lane = 0;; ++lane) {
    const auto is_in_lane = [&](const auto& entry) {
      return entry.second.batch.server == server && entry.second.lane == lane;
    };
    if (std::ranges::none_of(leases_, is_in_lane)) return lane;
  }
}

BlockSet Picker::unleased(const BlockSet& held, BlockIndex end) const {
  BlockSet open = held.complement();
  open.erase(after(geometry_.all(), end));
  for (const auto& [id, lease] : leases_) {
    for (const BlockRun run : lease.batch.runs) open.erase(run);
  }
  return open;
}

std::optional<Picker::Batch> Picker::pick(const BlockSet& held, BlockIndex end) {
  // The least busy choose first, so that a short file is shared too.
  std::vector<std::pair<uint32_t, size_t>> takers;
  for (size_t index = 0; index < servers_.size(); ++index) {
    const Work work = work_of(index);
    if (work.batches < lanes_of(servers_[index]) && !work.being_cut) {
      takers.emplace_back(work.batches, index);
    }
  }
  if (takers.empty()) return std::nullopt;
  std::ranges::sort(takers);
  const BlockSet open = unleased(held, end);
  for (const auto& [batches, index] : takers) {
    auto batch = open.empty() ? std::nullopt : batch_for(index, open);
    if (!batch) continue;
    batch->id = ++last_id_;
    leases_.emplace(batch->id, Lease{*batch, free_lane(index), now_});
    return batch;
  }
  return std::nullopt;
}

std::optional<Picker::Batch> Picker::batch_for(size_t index, const BlockSet& open) const {
  const Server& server = servers_[index];
  const double block_bytes = geometry_.block_bytes();
  const double open_bytes = open.count() * block_bytes;
  double total_rate = 0;
  double best_rate = 0;
  double left_bytes = open_bytes;
  for (size_t other = 0; other < servers_.size(); ++other) {
    if (servers_[other].service == Service::kNone) continue;
    total_rate += servers_[other].rate();
    best_rate = std::max(best_rate, servers_[other].rate());
    left_bytes += work_of(other).due_bytes;
  }
  const double rate = server.rate();
  const bool would_finish_last =
      (work_of(index).due_bytes + block_bytes) / rate > left_bytes / total_rate;
  if (would_finish_last && rate * kRobberyGain < best_rate) return std::nullopt;

  const Duration latency = server.latency.value_or(Duration{});
  const Duration ahead =
      std::max(servers_.size() == 1 ? kLoneWorkAhead : kWorkAhead, kRoundTripsAhead * latency);
  const double lanes = std::max(kLanes, lanes_of(server));
  double bytes = rate * to_seconds(ahead) / lanes;
  // It ends well after the other lanes' batches, or the link would idle while all are asked anew.
  bytes = std::clamp(work_of(index).longest_due_bytes + bytes / lanes, bytes, 2 * bytes);
  // Batches shrink towards the end, so that all servers finish together.
  const double fair_bytes = (ordered_ ? left_bytes : open_bytes) * rate / total_rate / lanes;
  bytes = std::min(bytes,
                   std::max(fair_bytes, rate * to_seconds(std::max(latency, kShortestBatch)) / 2));
  bytes = std::min(bytes, ordered_ ? kMaxOrderedBatchBytes : kMaxBatchBytes);
  Batch batch{.server = index, .count = geometry_.blocks_for(static_cast<uint64_t>(bytes))};

  if (server.service == Service::kBlocks) {
    batch.runs = share_of_lane(
        index, open, geometry_.blocks_for(static_cast<uint64_t>(fair_bytes * kShownPart)));
    if (blocks_in_runs(batch.runs) >= batch.count) return batch;
    batch.runs.clear();
  }
  uint32_t room = batch.count;
  for (const BlockRun stripe : server.preference.stripes) {
    collect_runs(open, stripe, room, batch.runs);
  }
  if (server.service == Service::kRanges) batch.runs.resize(1);
  batch.count = blocks_in_runs(batch.runs);
  return batch;
}

// A Circus server is shown its share, and sends what of that is cheapest for it. Its lanes show
// stripes by turns, so that each has some near wherever its disk has got to.
std::vector<BlockRun> Picker::share_of_lane(size_t server, const BlockSet& open,
                                            uint32_t max_count) const {
  const Preference& preference = servers_[server].preference;
  std::vector<BlockRun> runs;
  for (size_t i = free_lane(server); i < preference.own; i += lanes_of(servers_[server])) {
    collect_runs(open, preference.stripes[i], max_count, runs);
  }
  return runs;
}

std::vector<Picker::BatchId> Picker::take_overdue(const BlockSet& held, BlockIndex end) {
  const Server* idle = nullptr;
  for (size_t index = 0; index < servers_.size(); ++index) {
    const Server& server = servers_[index];
    const bool has_time = server.service != Service::kNone && work_of(index).batches == 0;
    if (has_time && (idle == nullptr || server.rate() > idle->rate())) idle = &server;
  }
  if (idle == nullptr || !unleased(held, end).empty()) return {};

  const Duration latency = idle->latency.value_or(Duration{});
  std::vector<BatchId> overdue;
  for (size_t index = 0; index < servers_.size(); ++index) {
    const Work work = work_of(index);
    const double rate = servers_[index].rate();
    if (work.batches == 0 || work.being_cut || rate * kRobberyGain > idle->rate()) continue;
    if (now_ - work.oldest < kMinAgeToRob + latency) continue;
    // Each batch that is cut loses the block that it is in.
    const double again_bytes = work.due_bytes + work.batches * (geometry_.block_bytes() / 2.0);
    const double again_seconds = to_seconds(latency + kRobberyCost) + again_bytes / idle->rate();
    if (again_seconds > work.due_bytes / rate) continue;
    for (auto& [id, lease] : leases_) {
      if (lease.batch.server != index) continue;
      lease.cut = true;
      overdue.push_back(id);
    }
  }
  return overdue;
}

}  // namespace circus
