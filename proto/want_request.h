#pragma once

#include <string_view>

#include "proto/block_set.h"
#include "proto/frames.h"
#include "proto/parsed.h"

namespace circus {

// The Want frame in a POST's body.
[[nodiscard]] Parsed<Want> parse_want(std::string_view body);

// Refuses runs that overlap or leave the file.
[[nodiscard]] Parsed<BlockSet> wanted_blocks(const Want& want, const Geometry& geometry);

}  // namespace circus
