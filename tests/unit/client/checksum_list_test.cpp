#include "client/get/checksum_list.h"

#include <doctest/doctest.h>

namespace circus {
namespace {

// In the text, @ and & stand for two checksums. Gives the one that is found, or else the error.
std::string look_up(std::string_view text, std::string_view url_path = "/d/a b.iso",
                    bool alone = true) {
  std::string file;
  for (const char c : text) {
    file += c == '@' ? std::string(64, 'A') : c == '&' ? std::string(64, 'b') : std::string(1, c);
  }
  const auto list = ChecksumList::parse(text_lines(file, "sums").value(), "sums");
  if (!list) return list.error().message;
  const auto found = list->for_file(url_path, "saved", alone);
  if (!found) return found.error().message;
  return found->digest.front() == '\xAA' ? "@" : "&";
}

bool mentions(const std::string& message, std::string_view part) {
  return message.find(part) != std::string::npos;
}

}  // namespace

TEST_CASE("every form of a checksum line is read") {
  for (const std::string line : {"@  a b.iso",
                                 "@ a b.iso",
                                 "@ *a b.iso",
                                 "@\ta b.iso",
                                 "@  ./a b.iso",
                                 "@ *.\\a b.iso",
                                 "@  /build/out/a b.iso",
                                 "@  A B.ISO",
                                 "@  saved",
                                 "SHA256 (a b.iso) = @",
                                 "sha256(./a b.iso)= @",
                                 "SHA2-256(a b.iso)= @",
                                 "SHA256  @  C:\\Users\\a b.iso",
                                 "sha256:@  a b.iso",
                                 "@@  a b.iso",
                                 "SHA512 (a b.iso) = @@",
                                 "@",
                                 "@  -",
                                 "@ # note",
                                 "@\xC2\xA0 a b.iso"}) {
    CAPTURE(line);
    CHECK(look_up("-----BEGIN PGP SIGNED MESSAGE-----\n# &  a b.iso\n&  other\n" + line) == "@");
  }
  CHECK(look_up("\\@  a\\nb\\\\c", "/a\nb\\c") == "@");
  CHECK(look_up("SHA256 (a (1) = b) = @", "/a (1) = b") == "@");
}

TEST_CASE("the longest matching path wins") {
  CHECK(look_up("&  a b.iso\n@  d/a b.iso\n&  e/a b.iso") == "@");
  CHECK(look_up("&  e/a b.iso\n@  a b.iso\n&") == "@");
}

TEST_CASE("a checksum is never guessed") {
  CHECK(mentions(look_up("@  x/a b.iso\n&  y/a b.iso"), "lines 1 and 2"));
  CHECK(mentions(look_up("@\n&"), "lines 1 and 2"));
  CHECK(mentions(look_up("@", "/f", false), "exactly one URL"));
  CHECK(mentions(look_up("@  xa b.iso"), "first is for xa b.iso"));
  CHECK(mentions(look_up("SHA3-256 (a b.iso) = @\n@0  a b.iso"), "holds no"));
  CHECK(mentions(look_up(std::string(32, '0') + "  a b.iso"), "holds no"));
}

TEST_CASE("a tree's file does not take the checksum of one above it") {
  const std::string hex(64, 'a');
  const auto lines = text_lines(hex + "  f\n" + hex + "  top/sub/g", "sums").value();
  const auto list = ChecksumList::parse(lines, "sums").value();
  CHECK(list.for_tree_file("/top/", "f") != nullptr);
  CHECK(list.for_tree_file("/top/", "sub/g") != nullptr);
  CHECK(list.for_tree_file("/top/", "sub/f") == nullptr);
}

}  // namespace circus
