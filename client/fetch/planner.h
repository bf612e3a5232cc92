#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <variant>

#include "client/fetch/gathering.h"
#include "client/fetch/retry_policy.h"
#include "client/fetch/web_page.h"

namespace circus {

// What else the planner has to know of a download.
struct Circumstances {
  std::vector<std::string> mirrors;
  bool has_checksum = false;
  bool ordered = false;  // The sink is a stream.
  bool exposed = false;  // And somebody reads it, so a byte that has left cannot be called back.
  bool always_gather = false;
  NameKind name_kind = NameKind::kUnclear;
};

// Decides each step of one file's download: "A download" in docs/protocol.md. It deals with the
// origin, which is the server whose word counts; a gatherer deals with the mirrors. Every way round
// its loop either gains a block or counts against a limit. No I/O, no clock.
class Planner {
 public:
  static constexpr uint32_t kFailuresBeforeRecheck = 2;
  static constexpr uint32_t kMaxBlockFailures = 5;
  static constexpr uint32_t kMaxChanges = 10;
  // Of one version. An honest server never needs a second.
  static constexpr uint32_t kMaxRepairs = 2;
  // How much a server may fail before it has told of its file, while a mirror waits.
  static constexpr uint32_t kSetbacksBeforeMirror = 2;
  static constexpr Duration kWaitBeforeMirror = 5s;

  // Size the copy for this file and withdraw its claims: LocalCopy::prepare.
  struct Prepare {
    Geometry geometry;
    std::optional<Hash> provenance;
    bool afresh = false;
  };
  // LocalCopy::adopt_older.
  struct Adopt {
    Geometry geometry;
  };
  struct Wait {
    Duration delay;
  };
  // Nothing to do until blocks have been read back, or the gathering has ended.
  struct AwaitCheck {};
  struct StopGathering {};
  struct Commit {
    uint64_t size_bytes = 0;
    std::optional<Hash> root;
    std::optional<FileTime> modified;
    bool verified = true;
    bool unchanged = false;  // The target was this file already.
  };
  // A Gather runs beside the steps that follow it, until note_gathered().
  using Step = std::variant<Ask, Gather, StopGathering, Prepare, Adopt, Wait, AwaitCheck, Commit,
                            FetchError>;

  Planner(std::string url, std::optional<Hash> pinned_root, RetryPolicy retries, Notify notify,
          Circumstances circumstances = {});

  // Call when the last step has been carried out, and the strays of earlier runs have been read.
  // All four may drop blocks from the ledger.
  [[nodiscard]] Step next(Ledger& ledger);
  // Call with the outcome of each Ask.
  void note(const Ask& ask, Report report, Ledger& ledger);
  void note_gathered(const Gathered& outcome, Ledger& ledger);
  // What a Commit was for does not have the checksum or root that the user gave.
  void note_wrong_content(FetchError error, Ledger& ledger);

 private:
  [[nodiscard]] Step decide(Ledger& ledger);
  // Whether the ledger has every block of such a file in the place that would be published.
  [[nodiscard]] bool is_whole(const Ledger& ledger, const Geometry& geometry) const;
  [[nodiscard]] bool may_adopt(const Ledger& ledger, const Geometry& geometry) const;
  [[nodiscard]] bool verifiable() const { return pinned_root_ || circumstances_.has_checksum; }
  [[nodiscard]] FetchError wrong_root(const std::optional<Hash>& actual) const;
  [[nodiscard]] Ask first_contact(Ledger& ledger) const;
  void drop_discredited(const Ledger& ledger);
  void fail_over(const FetchError& error, Ledger& ledger);
  [[nodiscard]] bool may_pass_over_origin() const;
  // Whether only a mirror's word would stand behind replacing the target.
  [[nodiscard]] bool guards_older(const Ledger& ledger) const;
  // Turns a step that would put a mirror's file over a newer target into an error.
  void spare_newer_target(Step& step, const Ledger& ledger) const;

  void note_change(std::string_view consequence);
  void note_setback(const Setback& setback, bool stalled = false);

  // For an origin that is a Circus server: planner_circus.cpp.
  [[nodiscard]] Step beside_gathering(Ledger& ledger);
  [[nodiscard]] Step next_from_circus(const Ledger& ledger);
  [[nodiscard]] std::optional<Step> circus_conclusion(const Ledger& ledger) const;
  [[nodiscard]] Ask post(Want want) const;
  [[nodiscard]] Ask ask_for_hashes() const;
  [[nodiscard]] Step missing_blocks(const Ledger& ledger);
  // Returns whether the stream ended as complete.
  bool note_stream(const Report& report, Ledger& ledger);
  void note_bad_blocks(const std::vector<BlockIndex>& blocks);
  void note_completion(const Ask& ask, const Report& report, Ledger& ledger);
  void repair(const std::vector<Hash>& hash_list, Ledger& ledger);

  // For an origin that knows nothing of Circus: planner_plain.cpp.
  [[nodiscard]] std::optional<Step> plain_conclusion(Ledger& ledger);
  [[nodiscard]] Step next_from_plain(const Ledger& ledger);
  [[nodiscard]] Ask plain_get(Ask::Kind kind, const Ledger& ledger) const;
  [[nodiscard]] bool uses_mirrors_with_plain() const;
  [[nodiscard]] bool refuses_page(const Ledger& ledger) const;
  void note_offer(const Report& report, const Ledger& ledger);
  void note_ranges(const Report& report);

  const Circumstances circumstances_;
  std::optional<Hash> pinned_root_;
  const RetryPolicy first_retries_;
  const Notify notify_;
  std::vector<Mirror> mirrors_;
  std::set<SourceId> passed_over_;  // Should their turn come again, they get all their retries.

  // One version of the file on a Circus server.
  struct Version {
    Opening opening;
    bool follows_blocks = false;  // Blocks were held before it was seen.
    bool root_is_known = false;
    bool listed = false;  // All its hashes have been vouched for.
    std::optional<Hash> root;
    std::map<BlockIndex, uint32_t> block_failures;
    uint32_t repairs = 0;
  };
  // What is known of a plain server.
  struct Plain {
    std::optional<PlainOffer> offer;  // The last one.
    bool in_contact = false;          // The offer has a size, and nothing has failed since.
    bool must_start_over = false;
    bool guessing = false;  // Only the root or checksum will tell if the blocks kept are right.
    bool mirrors_barred = false;
    uint32_t range_failures = 0;
    uint64_t most_bytes = 0;
    uint64_t announced_bytes = 0;  // By the last offer that had a size.
    std::optional<PlainFile> unsized_file;
  };
  // All that a change of origin forgets.
  struct Origin {
    Mirror server;
    RetryPolicy retries;
    std::optional<std::string> circus_url;
    bool has_been_circus = false;
    bool head_told_nothing = false;
    bool has_told_of_file = false;
    bool keep_as_mirror = false;  // Its error may yet pass.
    uint32_t setbacks = 0;
    uint32_t changes = 0;
    std::optional<Version> version;
    Plain plain;
    std::optional<Duration> delay;
    std::optional<FetchError> error;
  };
  Origin origin_;

  bool prepared_ = false;
  bool older_tried_ = false;
  bool gathering_ = false;
};

}  // namespace circus
