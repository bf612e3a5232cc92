#pragma once

#include <span>
#include <string>
#include <vector>

#include "common/descriptor.h"
#include "common/error.h"

namespace circus {

// Opens a non-blocking listening socket for each "ADDRESS:PORT": "0.0.0.0:80", "[::1]:0",
// "localhost:7470". "[::]" takes IPv4 too, unless an IPv4 address has the same port.
Result<std::vector<Descriptor>> listen_on(std::span<const std::string> addresses);
// Its form only.
Result<> check_listen_address(const std::string& address);

}  // namespace circus
