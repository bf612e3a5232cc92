#pragma once

#include <optional>
#include <string>

#include "client/fetch/gathering.h"
#include "client/fetch/picker.h"
#include "client/fetch/retry_policy.h"

namespace circus {

// Our standing with one server during a gathering: finding out what it is and whether it has the
// file, waiting after a failure, and giving it up. No I/O, no clock.
class Source {
 public:
  static constexpr uint32_t kMaxDamagedBlocks = 3;

  // The plan and the ledger must outlive it.
  Source(const Gather& plan, const Ledger& ledger, Mirror server, RetryPolicy retries,
         Notify notify);

  [[nodiscard]] SourceId id() const { return server_.id; }
  [[nodiscard]] bool is_origin() const { return server_.id == plan_.origin.id; }
  [[nodiscard]] bool dropped() const { return stage_ == Stage::kDropped; }
  // Whether it can only go on once the origin has brought a block.
  [[nodiscard]] bool needs_origin() const { return stage_ == Stage::kUnsampled; }
  [[nodiscard]] Picker::Service service(Instant now) const;

  // The request that has to come before any batch, if one is due now.
  [[nodiscard]] std::optional<Ask> take_errand(Instant now);
  [[nodiscard]] Ask ask_for(std::vector<BlockRun> runs, uint32_t count) const;
  void note(const Ask& ask, const Report& report, Instant now);
  void drop() { stage_ = Stage::kDropped; }

 private:
  enum class Stage { kUnknown, kUnprobed, kUnsampled, kReady, kDropped };

  void note_errand(const Ask& ask, const Report& report);
  void note_probe(const Opening& opening, const std::optional<Hash>& root);
  void note_refused_range(const PlainOffer& offer);
  void note_setback(const Setback& setback, Instant now);
  void drop_for(const std::string& cause);
  [[nodiscard]] bool has_other_size(uint64_t size_bytes);
  // Without hashes to check a mirror by, one block of it is compared with the origin's.
  [[nodiscard]] Stage first_stage_in_use() const {
    return plan_.plain ? Stage::kUnsampled : Stage::kReady;
  }

  const Gather& plan_;
  const Ledger& ledger_;
  const Mirror server_;
  RetryPolicy retries_;
  const Notify notify_;

  Stage stage_ = Stage::kUnknown;
  bool on_errand_ = false;
  bool failing_ = false;  // Since its last block. The user is told once.
  Instant resting_until_;
  size_t damaged_blocks_ = 0;
  std::string final_url_;
  std::optional<Opening> opening_;
  std::optional<PlainOffer> plain_;
};

}  // namespace circus
