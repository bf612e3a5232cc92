#include "client/fetch/fault.h"

#include <cerrno>

#include "common/units.h"

namespace circus {

FetchError disk_error(const Error& error) {
  const bool is_full = error.code == ENOSPC || error.code == EDQUOT;
  return {is_full ? Fault::kDiskFull : Fault::kLocalFile, error.message};
}

std::string retry_notice(const Setback& setback, Duration delay) {
  return setback.error.message + "; trying again in " + format_duration(delay);
}

}  // namespace circus
