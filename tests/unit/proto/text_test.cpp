#include "proto/text.h"

#include <doctest/doctest.h>

#include "proto/hash.h"
#include "proto/http_date.h"

namespace circus {

TEST_CASE("hex is read in either case, and nothing else is") {
  CHECK(from_hex("00fFa0") == std::string("\x00\xff\xa0", 3));
  for (const char* text : {"0", "0g", "-1", "+1", " 1", "0x"}) CHECK_FALSE(from_hex(text));
  CHECK(hash_from_hex(to_hex(sha256("a"))) == sha256("a"));
  CHECK_FALSE(hash_from_hex("abcd").has_value());
}

TEST_CASE("a decimal number saturates instead of overflowing") {
  CHECK(parse_decimal("007") == 7U);
  CHECK(parse_decimal("99999999999999999999") == UINT64_MAX);
  for (const char* text : {"", "-1", "+1", "1 ", "1x"}) CHECK_FALSE(parse_decimal(text));
}

TEST_CASE("printable text keeps letters and escapes whatever could steer a terminal") {
  CHECK(printable("naïve 模型 🎪") == "naïve 模型 🎪");
  CHECK(printable("a\n\x1b[2J\x7f") == "a\\x0a\\x1b[2J\\x7f");
  CHECK(printable("\xc2\x9b") == "\\xc2\\x9b");
  CHECK(printable(from_hex("e280ae").value()) == "\\xe2\\x80\\xae");
  CHECK(printable("caf\xe9") == "caf\\xe9");
  CHECK(printable("\xc0\xaf\xed\xa0\x80\xe6") == "\\xc0\\xaf\\xed\\xa0\\x80\\xe6");
}

TEST_CASE("HTTP dates are written in one form and read in three") {
  CHECK(format_http_date(784111777) == "Sun, 06 Nov 1994 08:49:37 GMT");
  CHECK(format_http_date(INT64_MAX) == "Fri, 31 Dec 9999 23:59:59 GMT");
  for (const char* text : {"Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT",
                           "Sun Nov  6 08:49:37 1994"}) {
    CHECK(parse_http_date(text) == 784111777);
  }
  CHECK_FALSE(parse_http_date("junk").has_value());
  CHECK_FALSE(parse_http_date("").has_value());
}

}  // namespace circus
