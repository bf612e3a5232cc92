#include "client/fetch/spread.h"

#include <algorithm>
#include <random>
#include <utility>

#include "client/fetch/url.h"

namespace circus {
namespace {

constexpr Duration kReviewInterval = 25ms;
constexpr Duration kBetweenNotices = 5s;

// The same for every client, whatever its password or its signed query.
std::vector<std::string> names_of(const Gather& plan) {
  std::vector<std::string> names = {plan.origin.url};
  for (const Mirror& mirror : plan.mirrors) names.push_back(mirror.url);
  for (std::string& name : names) {
    const Url url = Url::parse(name).value_or(Url{});
    name = url.origin + url.path;
  }
  return names;
}

}  // namespace

Spread::Spread(GatherContext context, Gather plan)
    : context_(std::move(context)),
      plan_(std::move(plan)),
      picker_(context_.copy.ledger().geometry(), names_of(plan_), context_.copy.ordered(),
              Clock::now()),
      ticker_(context_.engine, context_.wake) {
  const auto add = [this](const Mirror& server) {
    sources_.emplace_back(plan_, context_.copy.ledger(), server,
                          RetryPolicy(context_.retry, std::random_device()()), context_.notify);
  };
  add(plan_.origin);
  std::ranges::for_each(plan_.mirrors, add);
}

void Spread::advance() {
  const Instant now = Clock::now();
  const Ledger& ledger = context_.copy.ledger();
  for (const Flight& flight : flights_) {
    if (flight.batch) picker_.note_received(*flight.batch, flight.exchange->received_bytes());
  }
  picker_.move_to(now);

  for (Source& source : sources_) {
    if (!source.is_origin() && ledger.discredited(source.id())) source.drop();
  }
  for (auto flight = flights_.begin(); flight != flights_.end();) {
    if (sources_[flight->source].dropped()) flight->exchange->cut();
    if (flight->exchange->finished()) {
      land(*flight, now);
      flight = flights_.erase(flight);
    } else {
      ++flight;
    }
  }

  if (ledger.held().is_full() || (sources_.front().dropped() && !has_useful_mirror())) stop();
  if (!stopping_) launch_all(now);
  if (!finished() && !ticker_.running()) ticker_.start(kReviewInterval);
}

void Spread::land(Flight& flight, Instant now) {
  AskExchange& exchange = *flight.exchange;
  Report report = exchange.take_report();
  landed_bytes_ += exchange.received_bytes();
  if (flight.batch) {
    good_blocks_ += report.good_blocks;
    picker_.note_end(*flight.batch);
  }
  if (exchange.latency()) picker_.note_latency(flight.source, *exchange.latency());
  if (report.load) picker_.note_load(flight.source, *report.load);

  const bool turned_away = report.answered && report.setback && report.setback->may_pass &&
                           !report.offer && !report.circus_url;
  if (stopping_ || (flight.batch && turned_away && picker_.note_crowding(flight.source))) return;
  if (flight.source == 0) return land_from_origin(exchange.ask(), std::move(report), now);
  sources_[flight.source].note(exchange.ask(), report, now);
}

// The planner deals with the origin's trouble, unless there are mirrors to go on with meanwhile.
void Spread::land_from_origin(const Ask& ask, Report report, Instant now) {
  const bool changed = report.ending && report.ending->status == Ending::Status::kChanged;
  const bool failed = setback_in(report).has_value();
  const bool for_planner = changed || report.range_refused || !report.bad_blocks.empty() ||
                           (failed && !has_useful_mirror());
  if (for_planner) {
    stop();
  } else {
    sources_.front().note(ask, report, now);
  }
  if (for_planner || (failed && sources_.front().dropped())) trouble_ = std::move(report);
}

bool Spread::has_useful_mirror() const {
  return std::ranges::any_of(sources_, [](const Source& source) {
    return !source.is_origin() && !source.dropped() && !source.needs_origin();
  });
}

void Spread::launch_all(Instant now) {
  for (size_t index = 0; index < sources_.size(); ++index) {
    picker_.set_service(index, sources_[index].service(now));
    if (auto ask = sources_[index].take_errand(now)) launch(index, std::nullopt, std::move(*ask));
  }
  const LocalCopy& copy = context_.copy;
  const Geometry& geometry = copy.ledger().geometry();
  const BlockSet& held = copy.ledger().held();
  const BlockIndex end = geometry.blocks_within({0, copy.writable_end()}).end();
  while (auto batch = picker_.pick(held, end)) {
    Ask ask = sources_[batch->server].ask_for(std::move(batch->runs), batch->count);
    ask.want.in_given_order = copy.ordered();
    launch(batch->server, batch->id, std::move(ask));
  }
  for (const Picker::BatchId overdue : picker_.take_overdue(held, end)) {
    std::ranges::find(flights_, overdue, &Flight::batch)->exchange->cut();
    context_.wake();
  }
}

void Spread::launch(size_t source, std::optional<Picker::BatchId> batch, Ask ask) {
  Notify notify = [this](const std::string& line) {
    if (sources_.size() > 1 || Clock::now() < next_notice_) return;
    next_notice_ = Clock::now() + kBetweenNotices;
    context_.notify(line);
  };
  ask.headers = context_.headers;
  Flight& flight = flights_.emplace_back();
  flight.source = source;
  flight.batch = batch;
  flight.exchange.emplace(context_.engine, context_.copy, std::move(ask), context_.stall_timeout,
                          std::move(notify), context_.wake);
}

void Spread::stop() {
  if (std::exchange(stopping_, true)) return;
  for (Flight& flight : flights_) flight.exchange->cut();
  context_.wake();
}

Gathered Spread::take_outcome() {
  Gathered outcome{.report = std::move(trouble_)};
  outcome.report.good_blocks = good_blocks_;
  for (const Source& source : sources_) {
    const bool named_later = context_.copy.ledger().discredited(source.id());
    if (!source.is_origin() && source.dropped() && !named_later) {
      outcome.dropped.push_back(source.id());
    }
  }
  return outcome;
}

uint64_t Spread::origin_bytes() const {
  uint64_t bytes = landed_bytes_;
  for (const Flight& flight : flights_) bytes += flight.exchange->received_bytes();
  return bytes;
}

void Spread::describe(DownloadStatus& status) const {
  // With no request under way, it waits for a stream's reader or for a retry.
  status.activity =
      flights_.empty() ? DownloadStatus::Activity::kWaiting : DownloadStatus::Activity::kReceiving;
  for (const Flight& flight : flights_) {
    if (flight.batch) flight.exchange->describe(status);
  }
}

}  // namespace circus
