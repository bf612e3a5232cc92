#include "client/mount/link.h"

#include "client/mount/messages.h"
#include "proto/url_path.h"
#include "proto/wire.h"

namespace circus {

Link::Link(Engine& engine, const Url& top, Duration timeout)
    : engine_(engine),
      name_(top.origin + top.path),
      affinity_header_("Circus-Mount: " + top.path),
      top_url_(top.full),
      timeout_(timeout) {}

std::string Link::url_of(std::string_view path) const { return top_url_ + percent_encode(path); }

FileId Link::id_of(std::string_view path, std::string_view version, uint64_t size) const {
  const Hash hash =
      sha256(WireWriter().string(name_).string(path).string(version).integer(size).bytes());
  FileId id;
  std::copy_n(hash.begin(), id.size(), id.begin());
  return id;
}

void Link::kick() {
  if (!start_timer_.running()) start_timer_.start();
}

void Link::start_requests() {
  while (!closed_) {
    const auto request = table_.next(may_prefetch() ? window_.bytes() : 0);
    if (!request) return;
    if (const auto* const listing = std::get_if<ListingKey>(&*request)) {
      start_listing(*listing);
    } else {
      start_batch(std::get<BlockBatch>(*request));
    }
  }
}

bool Link::note_start() { return running_++ == 0; }

void Link::note_answer() {
  if (outage_.ongoing() && outage_.has_ever_answered()) say("the server is back");
  outage_.note_answer(Clock::now());
}

void Link::note_end(const std::optional<Setback>& setback, Instant stuck_since) {
  if (--running_ == 0) window_.note_quiet();
  if (!setback || !setback->may_pass) return;
  last_setback_ = Clock::now();
  if (setback->error.fault != Fault::kNetwork || outage_.ongoing()) return;
  outage_.note_failure(stuck_since);
  if (outage_.has_ever_answered()) say("lost the server: " + setback->error.message);
}

}  // namespace circus
