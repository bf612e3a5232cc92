#include "proto/want_request.h"

#include "proto/frame_decoder.h"

namespace circus {

Parsed<Want> parse_want(std::string_view body) {
  FrameDecoder decoder;
  std::optional<Want> want;
  while (!body.empty()) {
    auto event = decoder.next(body);
    if (!event) return malformed("the body is not a Want frame: " + event.error());
    auto* const found = std::get_if<Want>(std::get_if<Frame>(&*event));
    if (found == nullptr) continue;
    if (want) return malformed("the body has more than one Want frame");
    want = std::move(*found);
  }
  if (!want || !decoder.between_frames()) return malformed("the body is not a whole Want frame");
  return std::move(*want);
}

Parsed<BlockSet> wanted_blocks(const Want& want, const Geometry& geometry) {
  BlockSet blocks(geometry.block_count());
  for (const BlockRun run : want.runs) {
    if (!geometry.holds(run)) {
      return malformed("a wanted run goes past the file's " +
                       std::to_string(geometry.block_count()) + " blocks");
    }
    if (blocks.leading_absent(run) < run.count) return malformed("wanted runs overlap");
    blocks.insert(run);
  }
  return blocks;
}

}  // namespace circus
