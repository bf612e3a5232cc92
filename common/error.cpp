#include "common/error.h"

#include <system_error>

#include "proto/text.h"

namespace circus {

std::string errno_text(int code) { return std::generic_category().message(code); }

Failure fail_errno(std::string_view operation, std::string_view object, int code) {
  return fail(
      "cannot " + std::string(operation) + " " + printable(object) + ": " + errno_text(code), code);
}

}  // namespace circus
