#include "client/get/session.h"

#include <unistd.h>

#include <cstdio>

#include "client/get/exit_code.h"
#include "client/get/signals.h"
#include "client/get/summary.h"
#include "client/output/discard.h"
#include "client/output/stream_sink.h"
#include "proto/text.h"

namespace circus {
namespace {

constexpr Duration kTick = 100ms;

std::unique_ptr<Sink> sink_for(const Order& order) {
  if (order.target) return std::make_unique<PartialFile>(*order.target);
  if (order.path == kStandardOutput) return std::make_unique<StreamSink>(STDOUT_FILENO);
  return std::make_unique<Discard>();
}

}  // namespace

Session::Active::Active(Session& session, const Order& order)
    : label(label_of(order)),
      download(
          session.engine_, order.url.full, sink_for(order), session.options_.download,
          [&session, this](const std::string& line) {
            session.console_.say(printable(label) + ": " + line);
          },
          [&session, &order](const DownloadOutcome& outcome) {
            session.report(order, outcome);
            session.start_next();
          }) {
  rate.sample(0, Clock::now());
}

Session::Session(Options options)
    : options_(std::move(options)),
      console_(options_.quiet, Clock::now()),
      engine_(options_.engine),
      ticker_(engine_, [this] { tick(); }) {}

int Session::run() {
  ticker_.start(kTick);
  start_next();
  if (active_) engine_.run();
  return exit_code_;
}

void Session::start_next() {
  active_.reset();
  if (next_order_ == options_.orders.size() || stop_requested()) {
    ticker_.cancel();
    return engine_.stop();
  }
  active_.emplace(*this, options_.orders[next_order_++]);
}

void Session::tick() {
  ticker_.start(kTick);
  if (stop_requested()) active_->download.cancel();
  const Instant now = Clock::now();
  ProgressRow row{active_->label, active_->download.status()};
  active_->rate.sample(row.status.received_bytes, now);
  row.bytes_per_second = active_->rate.bytes_per_second();
  console_.show_progress({&row, 1}, now);
}

void Session::report(const Order& order, const DownloadOutcome& outcome) {
  if (outcome.file) {
    console_.say(describe_success(order, outcome));
  } else {
    note_failure(exit_code_for(outcome.file.error().fault), describe_failure(order, outcome));
  }
  if (!options_.json) return;
  if (std::puts(describe_as_json(order, outcome).c_str()) < 0 || std::fflush(stdout) != 0) {
    const Error error = fail_errno("write to", "standard output").value();
    note_failure(exit_code_for(Fault::kLocalFile), error.message);
  }
}

void Session::note_failure(int exit_code, std::string_view message) {
  console_.complain(message);
  if (exit_code_ == 0) exit_code_ = exit_code;
}

}  // namespace circus
