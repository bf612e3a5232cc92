#include "client/fetch/fault.h"

#include <cerrno>

#include "common/units.h"

namespace circus {

FetchError disk_error(const Error& error) {
  const bool is_full = error.code == ENOSPC || error.code == EDQUOT;
  return {is_full ? Fault::kDiskFull : Fault::kLocalFile, error.message};
}

Setback stall_setback(bool answered, Duration time) {
  const char* const what = answered ? "no progress" : "no answer";
  return {.error = {Fault::kNetwork, what + (" from the server for " + format_duration(time))}};
}

std::string retry_notice(const Setback& setback, Duration delay) {
  return setback.error.message + "; trying again in " + format_duration(delay);
}

std::string silence_notice(Duration time_left) {
  return "the server is silent; waiting up to " + format_duration(time_left) + " more";
}

}  // namespace circus
