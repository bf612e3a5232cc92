#include "proto/hash_pair.h"

#include "tests/unit/property.h"

namespace circus {

TEST_CASE("two messages hashed together give what each gives alone, at any address") {
  check_property([] {
    const size_t size = kHashChunkBytes * *rc::gen::inRange<size_t>(0, 9);
    const auto skew = *rc::gen::inRange<size_t>(0, 16);
    const auto bytes =
        *rc::gen::container<std::string>(skew + 2 * size, rc::gen::arbitrary<char>());
    const std::string_view first = std::string_view(bytes).substr(skew, size);
    const std::string_view second = std::string_view(bytes).substr(skew + size);
    const std::array<Hash, 2> expected = {sha256(first), sha256(second)};
    RC_ASSERT(sha256_pair(first, second) == expected);
  });
}

}  // namespace circus
