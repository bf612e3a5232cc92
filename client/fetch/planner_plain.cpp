#include <utility>

#include "client/fetch/planner.h"

// The planner's steps with an origin that knows nothing of Circus.
namespace circus {
namespace {

// A range that fails as "changed" once may be a real change. Twice, the server is no good for them.
constexpr uint32_t kMaxRangeFailures = 2;
// Servers behind one name may each have their own ETag. Then only one whole response will do.
constexpr uint32_t kChangesBeforeOneResponse = 2;

}  // namespace

std::optional<Planner::Step> Planner::plain_conclusion(Ledger& ledger) {
  const Plain& plain = origin_.plain;
  Commit commit{.verified = verifiable(), .unchanged = ledger.in_older()};
  if (plain.unsized_file) {
    commit.size_bytes = plain.unsized_file->size_bytes;
    commit.root = plain.unsized_file->root;
  } else if (plain.in_contact && !plain.must_start_over &&
             is_whole(ledger, Geometry(*plain.offer->size_bytes))) {
    if (!ledger.unchecked().empty()) return AwaitCheck{};
    commit.size_bytes = *plain.offer->size_bytes;
    commit.root = ledger.root();
  } else {
    return std::nullopt;
  }
  commit.modified = plain.offer->modified;
  if (!pinned_root_ || pinned_root_ == commit.root) return commit;
  note_wrong_content(wrong_root(commit.root), ledger);
  return std::nullopt;
}

bool Planner::uses_mirrors_with_plain() const {
  return !mirrors_.empty() && !circumstances_.ordered && !origin_.plain.mirrors_barred;
}

bool Planner::refuses_page(const Ledger& ledger) const {
  // After the first offer, its media type is the test.
  if (origin_.plain.offer || circumstances_.name_kind == NameKind::kPage) return false;
  if (!ledger.held().empty()) return true;
  if (verifiable()) return false;  // Some servers call every file a page.
  const std::optional<OlderFile>& older = ledger.older();
  return circumstances_.name_kind == NameKind::kData ||
         (older && older->size_bytes > 0 && !older->is_page);
}

Planner::Step Planner::next_from_plain(const Ledger& ledger) {
  Plain& plain = origin_.plain;
  const PlainOffer& offer = *plain.offer;
  const Geometry geometry(*offer.size_bytes);
  std::optional<Hash> provenance = offer.provenance(origin_.server.url);

  if (may_adopt(ledger, geometry)) {
    older_tried_ = true;
    const OlderFile& older = *ledger.older();
    const bool is_ours =
        provenance && older.provenance == provenance && older.size_bytes == offer.size_bytes;
    if (is_ours || (verifiable() && older.size_bytes <= offer.size_bytes)) {
      plain.guessing = !is_ours;
      prepared_ = false;
      return Adopt{geometry};
    }
  }
  if (!ledger.strays().empty()) return AwaitCheck{};
  if (!std::exchange(prepared_, true)) {
    // What waits for the root or checksum must not pass for this file in a run without one.
    if (plain.guessing || (verifiable() && uses_mirrors_with_plain())) provenance.reset();
    return Prepare{geometry, provenance, std::exchange(plain.must_start_over, false)};
  }

  // Some servers have ranges without saying so.
  if (plain.range_failures < kMaxRangeFailures && (offer.has_ranges || !ledger.held().empty())) {
    gathering_ = true;
    return Gather{.origin = {origin_.server.id, offer.url},
                  .plain = offer,
                  .root = pinned_root_,
                  .mirrors = uses_mirrors_with_plain() ? mirrors_ : std::vector<Mirror>{}};
  }
  if (uses_mirrors_with_plain()) {
    notify_("the server has no ranges, so the mirrors cannot help");
    plain.mirrors_barred = true;
  }
  Ask ask = plain_get(Ask::Kind::kLook, ledger);
  ask.plain = offer;
  return ask;
}

Ask Planner::plain_get(Ask::Kind kind, const Ledger& ledger) const {
  using enum Ask::IfPlain;
  const Plain& plain = origin_.plain;
  const bool is_steady = origin_.changes < kChangesBeforeOneResponse;
  const bool older_may_help =
      !older_tried_ && ledger.older() && (verifiable() || ledger.older()->provenance);
  Ask ask{.kind = kind,
          .url = origin_.server.url,
          .source = origin_.server.id,
          .if_plain = kTake,
          .refuse_page = refuses_page(ledger),
          .least_bytes = plain.announced_bytes,
          .may_widen = is_steady && plain.range_failures < kMaxRangeFailures};
  if (plain.offer) ask.media_type = plain.offer->media_type;
  if (origin_.has_been_circus) {
    ask.if_plain = kRefuse;  // It is a proxy's page, and not the file.
  } else if (circumstances_.exposed && pinned_root_) {
    ask.if_plain = kLook;
  } else if (is_steady && (!ledger.held().empty() || older_may_help || uses_mirrors_with_plain() ||
                           guards_older(ledger))) {
    ask.if_plain = kLookIfResumable;
  }
  return ask;
}

void Planner::note_offer(const Report& report, const Ledger& ledger) {
  if (circumstances_.exposed && pinned_root_) {
    origin_.error = {Fault::kWrongRoot,
                     "the server gives no hashes, so the root could be checked only after all the "
                     "output; download to a file instead"};
    return;
  }
  Plain& plain = origin_.plain;
  const std::optional<PlainOffer> earlier = std::exchange(plain.offer, report.offer);
  const bool same = earlier && earlier->same_file(*plain.offer);
  if (earlier && earlier->resumable() && !same) note_change("starting again");
  plain.in_contact = plain.offer->size_bytes.has_value();
  plain.announced_bytes = plain.offer->size_bytes.value_or(plain.announced_bytes);
  plain.unsized_file = report.plain_file;
  if (report.started_over) {
    prepared_ = older_tried_ = true;
    plain.guessing = plain.must_start_over = false;
    return;
  }
  if (same) return;

  prepared_ = false;
  const std::optional<Hash> provenance = plain.offer->provenance(origin_.server.url);
  const bool in_doubt =
      ledger.in_older() || (!ledger.held().empty() && ledger.provenance() != provenance);
  plain.guessing = in_doubt && !earlier && verifiable() && !circumstances_.ordered;
  plain.must_start_over = in_doubt && !plain.guessing;
  if (plain.must_start_over && !earlier) {
    notify_("nothing shows that the server still has the same file; starting again");
  }
}

void Planner::note_ranges(const Report& report) {
  Plain& plain = origin_.plain;
  if (report.good_blocks > 0 && !report.range_refused) plain.range_failures = 0;
  if (report.range_refused && !plain.offer->contradicts(*report.offer)) {
    plain.range_failures = kMaxRangeFailures;
    notify_("the server ignores ranges; reading past what we have");
  } else if (report.range_refused || (report.setback && !report.setback->may_pass)) {
    // A new look tells if the file has changed or gone, and renews a redirect that has expired.
    ++plain.range_failures;
    plain.in_contact = false;
  } else if (report.setback) {
    note_setback(*report.setback);
  }
}

}  // namespace circus
