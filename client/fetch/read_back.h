#pragma once

#include <span>
#include <vector>

#include "client/fetch/ledger.h"

namespace circus {

enum class ReadFrom { kPartial, kOlder, kOlderIntoPartial };

// Reads and hashes a run of blocks through `buffer`, which holds whole slices. Blocks.
Result<std::vector<Ledger::Reading>> read_back(Sink& sink, ReadFrom from, const Geometry& geometry,
                                               BlockRun run, std::span<char> buffer);

}  // namespace circus
