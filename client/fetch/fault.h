#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "common/clock.h"
#include "common/error.h"

namespace circus {

// The kinds of failure that call for different things from the user.
enum class Fault {
  kLocalFile,
  kDiskFull,
  kTargetInUse,
  kNetwork,
  kCertificate,
  kDenied,
  kNotFound,
  kServer,
  kBadData,
  kKeepsChanging,
  kWrongRoot,  // Or the wrong checksum.
  kCancelled,
};

struct FetchError {
  Fault fault = Fault::kNetwork;
  std::string message;      // Safe to print.
  std::string_view advice;  // A literal, where more is known than the fault tells.
};

// For a failure to read or write a local file.
[[nodiscard]] FetchError disk_error(const Error& error);

// Why one request failed.
struct Setback {
  FetchError error;
  bool may_pass = true;  // Whether another try could go better.
  std::optional<Duration> retry_after;
};

// For a request that stood still this long, before or after its answer began.
[[nodiscard]] Setback stall_setback(bool answered, Duration time);

// The line that announces another try.
[[nodiscard]] std::string retry_notice(const Setback& setback, Duration delay);
// The line for a server that has sent nothing for kSilenceBeforeNotice.
inline constexpr Duration kSilenceBeforeNotice = 5s;
[[nodiscard]] std::string silence_notice(Duration time_left);

}  // namespace circus
