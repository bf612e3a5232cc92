#include "proto/url_path.h"

#include "tests/unit/property.h"

namespace circus {

TEST_CASE("a path is decoded once, and a plus is a plus") {
  CHECK(parse_url_target("/a%20b/c+d%2520%ff").value().path == "a b/c+d%20\xff");
  CHECK(parse_url_target("//a/./b//").value().path == "a/b");
  CHECK(parse_url_target("/a/").value().ends_in_slash);
  CHECK(parse_url_target("HTTP://host:80/a?x=/b").value().path == "a");
  CHECK(parse_url_target("http://host").value().path.empty());
}

TEST_CASE("paths that could leave the folder, or make no sense, are refused") {
  for (const char* target : {"", "*", "a", "/..", "/a/%2e%2E/b", "/a%2fb", "/a%00", "/%", "/%4"}) {
    CHECK_FALSE(parse_url_target(target).has_value());
  }
  CHECK(parse_url_target("/" + std::string(kMaxPathBytes, 'a')).has_value());
  CHECK_FALSE(parse_url_target("/" + std::string(kMaxPathBytes + 1, 'a')).has_value());
}

TEST_CASE("query parameters are found with and without a value") {
  const UrlTarget target = parse_url_target("/a?download&after=x%26y").value();
  CHECK(target.parameter("download") == "");
  CHECK(target.parameter("after") == "x&y");
  CHECK_FALSE(target.parameter("down").has_value());
}

TEST_CASE("a dot at the start of any name hides a path") {
  CHECK(has_hidden_name(".git/config"));
  CHECK(has_hidden_name("a/.b"));
  CHECK_FALSE(has_hidden_name("a.b/c."));
}

TEST_CASE("any bytes survive percent encoding") {
  check_property([](const std::string& bytes) {
    RC_ASSERT(percent_decode(percent_encode(bytes)).value() == bytes);
  });
}

}  // namespace circus
