#include "client/fetch/planner.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "client/fetch/http.h"
#include "common/units.h"
#include "proto/merkle.h"

namespace circus {
namespace {

std::string count_of_blocks(size_t count) {
  return fmt::format("{} block{}", count, count == 1 ? "" : "s");
}

Setback setback_for(const Ending& ending) {
  std::string message = "the server broke off";
  if (ending.status == Ending::Status::kUnreadable) message = "the server cannot read the file";
  if (ending.status == Ending::Status::kStopping) {
    message = "the server is shutting down";
  } else if (!ending.message.empty()) {
    message += ": " + one_line_cause(ending.message);
  }
  return {.error = {Fault::kServer, std::move(message)}};
}

}  // namespace

Planner::Step Planner::next(const Ledger& ledger) {
  if (auto step = conclusion(ledger)) return std::move(*step);
  if (error_) return *error_;
  if (delay_) return Wait{*std::exchange(delay_, std::nullopt)};
  if (!circus_url_) return first_contact(ledger);
  // A Want for nothing brings the size and version, and the root if the server has it at hand.
  if (!version_) return post({});

  const Geometry& geometry = version_->opening.geometry;
  const bool resizing = geometry != ledger.geometry();
  if (resizing && pinned_root_ && !version_->root_is_known && !ledger.held().empty()) {
    return post({.with_root = true});  // Give up no block for what may be the wrong file.
  }
  if (resizing || !prepared_) {
    prepared_ = true;
    return Prepare{geometry};
  }
  if (!ledger.held().is_full()) return post(missing_blocks(ledger));
  if (!version_->root_is_known) return post({.with_root = true});
  return post({.runs = {geometry.all()}, .with_root = true, .hashes_only = true});
}

std::optional<Planner::Step> Planner::conclusion(const Ledger& ledger) const {
  if (plain_file_) {
    if (pinned_root_ && pinned_root_ != plain_file_->root) return wrong_root(plain_file_->root);
    return Commit{plain_file_->size_bytes, plain_file_->root, plain_file_->modified,
                  pinned_root_.has_value()};
  }
  if (!version_) return std::nullopt;

  const Opening& opening = version_->opening;
  if (prepared_ && ledger.geometry() == opening.geometry && ledger.held().is_full()) {
    if (!ledger.unchecked().empty()) return AwaitCheck{};
    const std::optional<Hash> root = ledger.root();
    if (pinned_root_ ? root == pinned_root_ : version_->root_is_known && root == version_->root) {
      return Commit{opening.geometry.file_bytes(), root, opening.modified};
    }
  }
  if (pinned_root_ && version_->root_is_known && version_->root != pinned_root_) {
    return wrong_root(version_->root);
  }
  return std::nullopt;
}

FetchError Planner::wrong_root(const std::optional<Hash>& actual) const {
  return {Fault::kWrongRoot,
          fmt::format("the server's file {}, but the root asked for is {}",
                      actual ? "has the root " + to_hex(*actual) : "is empty and has no root",
                      to_hex(*pinned_root_))};
}

Ask Planner::first_contact(const Ledger& ledger) const {
  const bool needs_want =
      pinned_root_ || !ledger.held().empty() || (version_ && !version_->block_failures.empty());
  const Ask::Kind discovery = head_told_nothing_ ? Ask::Kind::kLook : Ask::Kind::kHead;
  // Where a Circus server was a moment ago, a plain answer is a proxy's page and not the file.
  return {.kind = needs_want ? discovery : Ask::Kind::kEverything,
          .url = url_,
          .accept_plain = !has_been_circus_};
}

Ask Planner::post(Want want) const {
  Ask ask{.kind = Ask::Kind::kWant, .url = *circus_url_, .want = std::move(want)};
  if (version_) {
    ask.opening = version_->opening;
    ask.want.version = version_->opening.version;
  }
  return ask;
}

Want Planner::missing_blocks(const Ledger& ledger) const {
  BlockSet suspects(ledger.geometry().block_count());
  for (const auto& [block, failures] : version_->block_failures) {
    if (failures >= kFailuresBeforeRecheck && !ledger.held().contains(block)) {
      suspects.insert(block);
    }
  }
  if (!suspects.empty()) return {.runs = suspects.runs(), .recheck = true};
  return {.runs = ledger.held().complement().runs(), .with_root = true};
}

void Planner::note(const Ask& ask, Report report, Ledger& ledger) {
  if (report.answered) retries_.note_answer();
  if (report.good_blocks > 0 || report.plain_bytes > most_plain_bytes_) retries_.note_progress();
  most_plain_bytes_ = std::max(most_plain_bytes_, report.plain_bytes);
  plain_file_ = report.plain_file;
  if (report.circus_url) {
    circus_url_ = std::move(report.circus_url);
    has_been_circus_ = true;
  }
  // Only a GET shows an error's cause or a plain file, and some servers refuse every HEAD.
  head_told_nothing_ = ask.kind == Ask::Kind::kHead && report.answered && !circus_url_;
  if (head_told_nothing_) return;

  if (report.opening) note_opening(ask, *report.opening);
  const bool changed = report.ending && report.ending->status == Ending::Status::kChanged;
  if (!changed) note_bad_blocks(report.bad_blocks);
  if (report.ending) {
    note_ending(ask, report, ledger);
  } else if (report.setback) {
    note_setback(*report.setback);
  }
}

void Planner::note_opening(const Ask& ask, const Opening& opening) {
  if (!ask.opening) version_ = Version{.opening = opening};
  if (ask.kind == Ask::Kind::kEverything) prepared_ = true;  // The exchange saw to it.
}

void Planner::note_bad_blocks(const std::vector<BlockIndex>& blocks) {
  if (blocks.empty()) return;
  for (const BlockIndex block : blocks) {
    if (++version_->block_failures[block] < kMaxBlockFailures) continue;
    error_ = {Fault::kBadData,
              fmt::format("the block at byte {} arrived damaged {} times",
                          version_->opening.geometry.range_of(block).offset, kMaxBlockFailures)};
    return;
  }
  notify_(count_of_blocks(blocks.size()) + " arrived damaged; fetching again");
}

void Planner::note_ending(const Ask& ask, const Report& report, Ledger& ledger) {
  const Ending& ending = *report.ending;
  if (ending.status == Ending::Status::kChanged) return note_change();
  if (ending.status != Ending::Status::kComplete) return note_setback(setback_for(ending));

  const Geometry& geometry = version_->opening.geometry;
  if (ask.want.hashes_only && merkle_root(geometry, report.hash_list) != ending.root) {
    return note_setback({.error = {Fault::kBadData, "the server's hashes do not fit its root"}});
  }
  if (ending.root || geometry.file_bytes() == 0) {
    version_->root_is_known = true;
    version_->root = ending.root;
  }
  if (ask.want.hashes_only && (!pinned_root_ || pinned_root_ == ending.root)) {
    repair(report.hash_list, ledger);
  }
}

void Planner::note_change() {
  version_.reset();
  if (++changes_ >= kMaxChanges) {
    error_ = {Fault::kKeepsChanging,
              fmt::format("the file changed on the server {} times during the download", changes_)};
    return;
  }
  notify_("the server has another version of the file now; keeping the blocks that still match");
}

void Planner::repair(const std::vector<Hash>& hash_list, Ledger& ledger) {
  if (++version_->repairs > kMaxRepairs) {
    error_ = {Fault::kBadData, "the server keeps sending blocks that do not fit its root"};
    return;
  }
  const uint32_t dropped = ledger.keep_matching(hash_list);
  if (dropped == 0) return;
  prepared_ = false;  // The journal must not claim them while they are overwritten.
  notify_(count_of_blocks(dropped) + " did not match the server's file; fetching again");
}

void Planner::note_setback(const Setback& setback) {
  if (error_) return;
  circus_url_.reset();  // The redirects may lead elsewhere by now.
  if (setback.may_pass) delay_ = retries_.next_delay(setback.retry_after);
  if (delay_) {
    notify_(setback.error.message + "; trying again in " + format_duration(*delay_));
    return;
  }
  error_ = setback.error;
  if (setback.may_pass && setback.retry_after) {
    error_->message +=
        " (it asks for another try in " + format_duration(*setback.retry_after) + ")";
  }
}

}  // namespace circus
