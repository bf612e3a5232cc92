#include "client/fetch/download.h"

#include <fmt/core.h>

#include <random>
#include <utility>

#include "common/units.h"

namespace circus {
namespace {

FetchError local_error(const Error& error) {
  if (error.code == ENOSPC || error.code == EDQUOT) return {Fault::kDiskFull, error.message};
  return {error.code == EWOULDBLOCK ? Fault::kTargetInUse : Fault::kLocalFile, error.message};
}

}  // namespace

Download::Download(Engine& engine, std::string url, std::unique_ptr<Sink> sink,
                   const DownloadOptions& options, Notify notify,
                   std::function<void(const DownloadOutcome&)> on_done)
    : engine_(engine),
      stall_timeout_(options.stall_timeout),
      notify_(std::move(notify)),
      on_done_(std::move(on_done)),
      advance_timer_(engine, [this] { advance(); }),
      retry_timer_(engine, [this] { advance(); }),
      planner_(std::move(url), options.root, RetryPolicy(options.retry, std::random_device()()),
               notify_),
      copy_(engine, std::move(sink), [this] { advance_timer_.start(); }) {}

void Download::cancel() {
  if (error_ || stage_ == Stage::kCommitting) return;
  error_ = {Fault::kCancelled, "interrupted"};
  advance_timer_.start();
}

void Download::advance() {
  if (copy_.error() && !error_) error_ = local_error(*copy_.error());
  if (!collect_exchange() || copy_.busy()) return;

  if (stage_ == Stage::kAbandoning || (stage_ == Stage::kCommitting && !error_)) return finish();
  if (error_) {
    stage_ = Stage::kAbandoning;
    return copy_.abandon();
  }
  if (recover() && !retry_timer_.running()) perform(planner_.next(copy_.ledger()));
}

bool Download::collect_exchange() {
  if (!exchange_) return true;
  if (error_) exchange_->cut();
  if (!exchange_->finished() || copy_.busy()) return false;
  origin_bytes_ += exchange_->received_bytes();
  if (!error_) planner_.note(exchange_->ask(), exchange_->take_report(), copy_.ledger());
  exchange_.reset();
  return true;
}

bool Download::recover() {
  if (stage_ == Stage::kFetching) return true;
  const Ledger& ledger = copy_.ledger();
  if (!ledger.strays().empty()) {
    if (std::exchange(stage_, Stage::kRecovering) == Stage::kOpening) {
      notify_("checking what an earlier run left");
    }
    return false;
  }
  if (!ledger.held().empty()) {
    notify_(fmt::format("resuming with {} of {}", format_bytes(ledger.held_bytes()),
                        format_bytes(ledger.geometry().file_bytes())));
  }
  stage_ = Stage::kFetching;
  return true;
}

void Download::perform(Planner::Step step) {
  if (auto* const ask = std::get_if<Ask>(&step)) {
    exchange_.emplace(engine_, copy_, std::move(*ask), stall_timeout_, notify_,
                      [this] { advance_timer_.start(); });
  } else if (const auto* const prepare = std::get_if<Planner::Prepare>(&step)) {
    copy_.prepare(prepare->geometry);
  } else if (const auto* const wait = std::get_if<Planner::Wait>(&step)) {
    retry_timer_.start(wait->delay);
  } else if (const auto* const commit = std::get_if<Planner::Commit>(&step)) {
    stage_ = Stage::kCommitting;
    file_ = *commit;
    copy_.commit(commit->size_bytes, commit->modified);
  } else if (auto* const error = std::get_if<FetchError>(&step)) {
    error_ = std::move(*error);
    advance_timer_.start();
  }
}

void Download::finish() {
  advance_timer_.cancel();
  retry_timer_.cancel();
  DownloadOutcome outcome{.file = file_,
                          .origin_bytes = origin_bytes_,
                          .reused_bytes = copy_.ledger().reused_bytes(),
                          .kept_bytes = copy_.kept_for_resume() ? copy_.ledger().held_bytes() : 0,
                          .elapsed = Clock::now() - started_};
  if (error_) outcome.file = tl::unexpected(*error_);
  std::exchange(on_done_, nullptr)(outcome);
}

DownloadStatus Download::status() const {
  using enum DownloadStatus::Activity;
  const Ledger& ledger = copy_.ledger();
  DownloadStatus status{
      .done_bytes = ledger.held_bytes(), .received_bytes = origin_bytes_, .held = ledger.held()};
  if (ledger.geometry().file_bytes() > 0) status.size_bytes = ledger.geometry().file_bytes();

  if (exchange_) {
    status.received_bytes += exchange_->received_bytes();
    exchange_->describe(status);
  } else if (stage_ == Stage::kCommitting) {
    status.activity = kSaving;
    status.size_bytes = status.done_bytes = file_.size_bytes;
  } else if (stage_ == Stage::kAbandoning) {
    status.activity = kSaving;
  } else if (retry_timer_.running()) {
    status.activity = kWaiting;
  } else if (!ledger.strays().empty() || !ledger.unchecked().empty()) {
    status.activity = kChecking;
  }
  return status;
}

}  // namespace circus
