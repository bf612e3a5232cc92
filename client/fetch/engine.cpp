#include "client/fetch/engine.h"

#include <curl/curl.h>

#include <algorithm>
#include <new>
#include <stdexcept>
#include <utility>

#include "client/fetch/transfer.h"

namespace circus {
namespace {

// They wait for the disk more than they hash, and a checkpoint can hold one for seconds.
constexpr size_t kMaxWorkers = 6;
// libcurl copies what it has already received at each pause, so pauses are made few and long.
constexpr size_t kBuffersToResume = BufferPool::kBudgetBuffers / 4;
constexpr Duration kMinRatePause = 10ms;
constexpr Duration kRateBurst = 50ms;
constexpr Duration kMaxPollWait = 1s;
// Left alone, libcurl closes idle connections as soon as few transfers are running.
constexpr long kMaxKeptConnections = 64;

// After a failure libcurl cannot go on with any transfer. The cause is a lack of memory, or a call
// from inside one of its callbacks.
void expect_success(CURLMcode code) {
  if (code != CURLM_OK) throw std::runtime_error(curl_multi_strerror(code));
}

}  // namespace

void Timer::start(Duration delay) {
  cancel();
  entry_ = engine_.timers_.emplace(Clock::now() + delay, this);
}

void Timer::cancel() {
  if (entry_) engine_.timers_.erase(*std::exchange(entry_, std::nullopt));
}

Engine::Engine(Options options) : options_(std::move(options)), workers_(kMaxWorkers) {
  if (curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK) multi_ = curl_multi_init();
  if (multi_ == nullptr) throw std::bad_alloc();
  curl_multi_setopt(multi_, CURLMOPT_MAXCONNECTS, kMaxKeptConnections);
  if (options_.max_bytes_per_second > 0) {
    rate_limit_.emplace(options_.max_bytes_per_second, kRateBurst);
  }
}

Engine::~Engine() {
  workers_.finish();
  curl_multi_cleanup(multi_);
  curl_global_cleanup();
}

void Engine::run() {
  for (stopping_ = false; !stopping_;) {
    poll();
    finish_jobs();
    fire_timers();
    resume_transfers();
    int running = 0;
    expect_success(curl_multi_perform(multi_, &running));
    end_transfers();
  }
}

void Engine::watch(int fd, std::function<void()> on_readable) {
  watched_.erase(fd);
  if (on_readable) watched_.emplace(fd, std::move(on_readable));
}

void Engine::poll() {
  std::vector<curl_waitfd> waits;
  waits.reserve(watched_.size());
  for (const auto& entry : watched_) waits.push_back({entry.first, CURL_WAIT_POLLIN, 0});
  expect_success(curl_multi_poll(multi_, waits.data(), static_cast<unsigned>(waits.size()),
                                 poll_timeout_ms(), nullptr));
  // libcurl does not pass on that a descriptor has failed, so each is left to find out by reading.
  for (const curl_waitfd& wait : waits) {
    const auto entry = watched_.find(wait.fd);
    if (entry == watched_.end()) continue;
    const std::function<void()> callback = entry->second;  // It may end its watch.
    callback();
  }
}

int Engine::poll_timeout_ms() const {
  const Duration wait = timers_.empty() ? kMaxPollWait : timers_.begin()->first - Clock::now();
  return static_cast<int>(
      std::chrono::ceil<std::chrono::milliseconds>(std::clamp(wait, {}, kMaxPollWait)).count());
}

void Engine::fire_timers() {
  const Instant now = Clock::now();
  while (!timers_.empty() && timers_.begin()->first <= now) {
    Timer& timer = *timers_.begin()->second;
    timer.cancel();
    const std::function<void()> callback = timer.callback_;  // It may destroy its timer.
    callback();
  }
}

void Engine::submit(std::unique_ptr<Job> job) {
  ++unfinished_jobs_;
  workers_.submit([this, running = job.release()] {
    running->run();
    std::unique_lock lock(done_mutex_);
    done_jobs_.emplace_back(running);
    const bool first = done_jobs_.size() == 1;
    lock.unlock();
    if (first) curl_multi_wakeup(multi_);
  });
}

void Engine::finish_jobs() {
  std::unique_lock lock(done_mutex_);
  const auto jobs = std::exchange(done_jobs_, {});
  lock.unlock();
  for (const auto& job : jobs) {
    --unfinished_jobs_;
    job->finish();
  }
}

void Engine::add_handle(void* easy) { expect_success(curl_multi_add_handle(multi_, easy)); }

void Engine::remove_handle(void* easy) { expect_success(curl_multi_remove_handle(multi_, easy)); }

// With no job running, every buffer is one that some transfer has yet to fill: waiting frees none.
bool Engine::has_room(size_t buffers) const {
  return buffers_.spare_buffers() >= buffers || unfinished_jobs_ == 0;
}

bool Engine::within_rate() {
  if (!rate_limit_) return true;
  if (rate_timer_.running()) return false;
  const Instant now = Clock::now();
  if (rate_limit_->ready(now)) return true;
  rate_timer_.start(std::max(rate_limit_->ready_at() - now, kMinRatePause));
  return false;
}

bool Engine::admit(size_t bytes) {
  if (!has_room(1) || !within_rate()) return false;
  if (rate_limit_) rate_limit_->spend(bytes, Clock::now());
  return true;
}

void Engine::resume_transfers() {
  // One that pauses again goes to the back, so they take turns.
  while (!paused_.empty() && has_room(kBuffersToResume) && within_rate()) {
    Transfer* const transfer = paused_.front();
    paused_.pop_front();
    transfer->resume();
  }
}

void Engine::end_transfers() {
  int queued = 0;
  while (const CURLMsg* const message = curl_multi_info_read(multi_, &queued)) {
    if (message->msg != CURLMSG_DONE) continue;
    char* transfer = nullptr;
    curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &transfer);
    reinterpret_cast<Transfer*>(transfer)->end(message->data.result);
  }
}

}  // namespace circus
