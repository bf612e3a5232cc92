#pragma once

#include <cstdlib>
#include <string>

#include "proto/text.h"

namespace circus {

// 128 unguessable bits, in hex.
[[nodiscard]] inline std::string random_token() {
  std::string bytes(16, '\0');
  arc4random_buf(bytes.data(), bytes.size());
  return to_hex(bytes);
}

}  // namespace circus
