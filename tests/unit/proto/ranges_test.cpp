#include "proto/ranges.h"

#include <string>

#include "tests/unit/property.h"

namespace circus {

TEST_CASE("whatever a Range header says, the bytes chosen lie in the file and do not exceed it") {
  check_property([] {
    const auto file_bytes = *rc::gen::element<uint64_t>(0, 1, 1000, kMaxFileBytes);
    const auto number = rc::gen::element<std::string>(
        "", "0", "1", "499", "999", "1000", "-", " ", "x", "9223372036854775808",
        "18446744073709551615", "18446744073709551616");
    std::string header = "bytes=";
    for (int count = *rc::gen::inRange(1, 5); count > 0; --count) {
      header += *number + "-" + *number + ",";
    }
    const Selection selection = select_bytes({.range = header}, {"\"tag\""}, file_bytes);

    RC_ASSERT((selection.kind == Selection::Kind::kRanges) == !selection.ranges.empty());
    uint64_t total = 0;
    for (const ByteRange range : selection.ranges) {
      RC_ASSERT(range.size > 0U && range.offset < file_bytes);
      RC_ASSERT(range.size <= file_bytes - range.offset);
      total += range.size;
    }
    RC_ASSERT(total <= file_bytes);
  });
}

}  // namespace circus
