#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <variant>

#include "client/fetch/ledger.h"
#include "client/fetch/report.h"
#include "client/fetch/retry_policy.h"

namespace circus {

// Takes one line for the user about a wait, a retry or a repair.
using Notify = std::function<void(const std::string&)>;

// Decides each step of one file's download from one server: "A download" in docs/protocol.md.
// Every way round its loop either gains a block or counts against a limit. No I/O, no clock.
class Planner {
 public:
  static constexpr uint32_t kFailuresBeforeRecheck = 2;
  static constexpr uint32_t kMaxBlockFailures = 5;
  static constexpr uint32_t kMaxChanges = 10;
  // Of one version. An honest server never needs a second.
  static constexpr uint32_t kMaxRepairs = 2;

  // Size the copy for this file and withdraw its claims: LocalCopy::prepare.
  struct Prepare {
    Geometry geometry;
  };
  struct Wait {
    Duration delay;
  };
  // Nothing to do until the ledger's unchecked blocks have been read back.
  struct AwaitCheck {};
  struct Commit {
    uint64_t size_bytes = 0;
    std::optional<Hash> root;
    std::optional<FileTime> modified;
    bool verified = true;
  };
  using Step = std::variant<Ask, Prepare, Wait, AwaitCheck, Commit, FetchError>;

  Planner(std::string url, std::optional<Hash> pinned_root, RetryPolicy retries, Notify notify)
      : url_(std::move(url)),
        pinned_root_(pinned_root),
        retries_(retries),
        notify_(std::move(notify)) {}

  // Call when the last step has been carried out. The ledger must have no strays left.
  [[nodiscard]] Step next(const Ledger& ledger);
  // Call with the outcome of each Ask. It may drop blocks from the ledger.
  void note(const Ask& ask, Report report, Ledger& ledger);

 private:
  [[nodiscard]] std::optional<Step> conclusion(const Ledger& ledger) const;
  [[nodiscard]] FetchError wrong_root(const std::optional<Hash>& actual) const;
  [[nodiscard]] Ask first_contact(const Ledger& ledger) const;
  [[nodiscard]] Ask post(Want want) const;
  [[nodiscard]] Want missing_blocks(const Ledger& ledger) const;

  void note_opening(const Ask& ask, const Opening& opening);
  void note_bad_blocks(const std::vector<BlockIndex>& blocks);
  void note_ending(const Ask& ask, const Report& report, Ledger& ledger);
  void note_change();
  void repair(const std::vector<Hash>& hash_list, Ledger& ledger);
  void note_setback(const Setback& setback);

  const std::string url_;
  const std::optional<Hash> pinned_root_;
  RetryPolicy retries_;
  Notify notify_;

  // The server.
  std::optional<std::string> circus_url_;
  bool has_been_circus_ = false;
  bool head_told_nothing_ = false;
  uint32_t changes_ = 0;
  uint64_t most_plain_bytes_ = 0;
  std::optional<PlainFile> plain_file_;

  // The version of the file that it has now.
  struct Version {
    Opening opening;
    bool root_is_known = false;
    std::optional<Hash> root;
    std::map<BlockIndex, uint32_t> block_failures;
    uint32_t repairs = 0;
  };
  std::optional<Version> version_;

  bool prepared_ = false;
  std::optional<Duration> delay_;
  std::optional<FetchError> error_;
};

}  // namespace circus
