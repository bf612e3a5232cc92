#include "common/log.h"

#include <fcntl.h>
#include <spdlog/async_logger.h>
#include <spdlog/details/thread_pool.h>
#include <spdlog/sinks/base_sink.h>

#include <atomic>
#include <cstdlib>

#include "common/descriptor.h"
#include "proto/text.h"

namespace circus {
namespace {

constexpr size_t kQueuedLines = 4096;
constexpr size_t kMaxLineBytes = 8192;

// Writes each line with one call, so that lines of several processes do not mix. spdlog's own file
// sink cannot be reopened without racing its writer.
class DescriptorSink final : public spdlog::sinks::base_sink<spdlog::details::null_mutex> {
 public:
  void write_to(Descriptor destination) {
    const std::lock_guard lock(swap_mutex_);
    destination_ = std::make_shared<Descriptor>(std::move(destination));
  }

 private:
  void sink_it_(const spdlog::details::log_msg& message) override {
    spdlog::memory_buf_t line;
    formatter_->format(message, line);
    std::unique_lock lock(swap_mutex_);
    const std::shared_ptr<Descriptor> destination = destination_;
    lock.unlock();
    // A log that cannot be written has nowhere to say so.
    [[maybe_unused]] const ssize_t written = write(destination->get(), line.data(), line.size());
  }
  void flush_() override {}

  std::mutex swap_mutex_;
  std::shared_ptr<Descriptor> destination_;
};

// Each log has its own queue and thread, so that one that is stuck does not silence the other.
struct Log {
  explicit Log(const char* pattern) {
    logger->set_pattern(pattern, spdlog::pattern_time_type::utc);
  }

  void write(spdlog::level::level_enum level, std::string_view line) const {
    logger->log(level, spdlog::string_view_t(printable(line.substr(0, kMaxLineBytes))));
  }

  std::shared_ptr<DescriptorSink> sink = std::make_shared<DescriptorSink>();
  std::shared_ptr<spdlog::details::thread_pool> queue =
      std::make_shared<spdlog::details::thread_pool>(kQueuedLines, 1);
  std::shared_ptr<spdlog::logger> logger = std::make_shared<spdlog::async_logger>(
      "", sink, queue, spdlog::async_overflow_policy::overrun_oldest);
};

std::unique_ptr<Log> messages;
std::unique_ptr<Log> accesses;
std::atomic<bool> accesses_open = false;

Descriptor duplicate(int fd) { return Descriptor(fcntl(fd, F_DUPFD_CLOEXEC, 0)); }

void log_message(spdlog::level::level_enum level, std::string_view line) {
  if (messages) messages->write(level, line);
}

}  // namespace

void start_logging() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing sets the environment.
  const bool journal_adds_time = std::getenv("JOURNAL_STREAM") != nullptr;
  messages = std::make_unique<Log>(journal_adds_time ? "%l: %v" : "%Y-%m-%dT%H:%M:%SZ %l: %v");
  messages->sink->write_to(duplicate(STDERR_FILENO));
}

void stop_logging() {
  accesses_open = false;
  accesses.reset();
  messages.reset();
}

void log_info(std::string_view line) { log_message(spdlog::level::info, line); }
void log_warning(std::string_view line) { log_message(spdlog::level::warn, line); }
void log_error(std::string_view line) { log_message(spdlog::level::err, line); }

Result<> open_access_log(const std::string& path) {
  Descriptor file =
      path == "-" ? duplicate(STDOUT_FILENO)
                  : Descriptor(open(path.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0640));
  if (!file) return fail_errno("open the access log", path);
  if (!accesses) accesses = std::make_unique<Log>("%v");
  accesses->sink->write_to(std::move(file));
  accesses_open = true;
  return {};
}

bool access_log_is_open() { return accesses_open; }

void log_access(std::string_view line) {
  if (accesses_open) accesses->write(spdlog::level::info, line);
}

size_t dropped_log_lines() {
  return (messages ? messages->queue->overrun_counter() : 0) +
         (accesses_open ? accesses->queue->overrun_counter() : 0);
}

}  // namespace circus
