#pragma once

#include <string>
#include <string_view>

#include "common/error.h"

// A server's logs. Writing never blocks: lines go through a bounded queue, which drops its oldest
// when their destination is too slow. Every line is made printable, so no name can forge another.
namespace circus {

// Until this is called, and after stop_logging(), lines are dropped. Neither is thread-safe.
void start_logging();
// Writes out what is queued.
void stop_logging();

// To standard error.
void log_info(std::string_view line);
void log_warning(std::string_view line);
void log_error(std::string_view line);

// "-" is standard output. Call it again after the file was rotated; a failure keeps the old one.
Result<> open_access_log(const std::string& path);
[[nodiscard]] bool access_log_is_open();
void log_access(std::string_view line);

// Whether for a slow destination or a failing one.
[[nodiscard]] size_t dropped_log_lines();

}  // namespace circus
