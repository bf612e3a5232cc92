#include "common/http/request_parser.h"

#include <doctest/doctest.h>

namespace circus {
namespace {

// The body of a request that arrives in three pieces, if it ends with the last byte.
std::optional<std::string> body_when_cut(std::string_view request, size_t first, size_t second) {
  RequestParser parser;
  std::string unused;
  for (const std::string_view piece :
       {request.substr(0, first), request.substr(first, second - first), request.substr(second)}) {
    unused += piece;
    const auto used = parser.parse(unused);
    if (!used) return std::nullopt;
    unused.erase(0, *used);
  }
  if (!parser.done() || !unused.empty()) return std::nullopt;
  return parser.request().body;
}

TEST_CASE("a request reads the same wherever it is cut") {
  const std::string chunked = "POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n";
  const std::vector<std::pair<std::string, std::string>> requests_and_bodies = {
      {"GET / HTTP/1.0\r\n\r\n", ""},
      {"\r\nGET / HTTP/1.1\r\nHost: h\r\nEmpty:\r\nFolded: a\r\n b\r\n\r\n", ""},
      {"POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 2\r\n\r\nab", "ab"},
      {chunked + "0\r\n\r\n", ""},
      {chunked + "0\r\nTrailer: t\r\n\r\n", ""},
      {chunked + "1\r\na\r\n2;name=\"value\"\r\nbc\r\n0\r\n\r\n", "abc"},
  };
  for (const auto& [request, body] : requests_and_bodies) {
    for (size_t second = 0; second <= request.size(); ++second) {
      for (size_t first = 0; first <= second; ++first) {
        if (body_when_cut(request, first, second) == body) continue;
        FAIL(doctest::String(request.c_str()), " cut at ", first, " and ", second);
      }
    }
    CHECK_FALSE(body_when_cut(request.substr(0, request.size() - 1), 0, 0).has_value());
  }
}

}  // namespace
}  // namespace circus
