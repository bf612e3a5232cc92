#pragma once

#include <string_view>

namespace circus {

// On a block stream's response: how many transfers the file's disk has, this one included.
inline constexpr std::string_view kLoadHeader = "Circus-Load";

}  // namespace circus
