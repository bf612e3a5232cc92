// What circusd and a peer parse: requests, and an administrator's files.

#include <algorithm>

#include "common/http/request_parser.h"
#include "common/text_file.h"
#include "common/units.h"
#include "proto/batch.h"
#include "proto/http_date.h"
#include "proto/listing.h"
#include "proto/ranges.h"
#include "proto/text.h"
#include "proto/want_request.h"
#include "server/daemon/config_file.h"
#include "server/gateway/file_headers.h"
#include "server/gateway/tokens.h"
#include "server/gateway/trusted_proxies.h"
#include "tests/fuzz/target.h"

namespace circus::fuzz {
namespace {

bool has_control(std::string_view text) {
  return std::ranges::any_of(text, [](char c) { return static_cast<uint8_t>(c) < ' '; });
}

// An unfinished request and a refused one are alike, since how soon it is refused may differ.
std::string account_of_request(std::span<const std::string_view> pieces) {
  RequestParser parser;
  std::string unused;
  for (const std::string_view piece : pieces) {
    unused += piece;
    for (size_t used = 1; used > 0 && !unused.empty() && !parser.done();) {
      const auto parsed = parser.parse(unused);
      if (!parsed) return "";
      unused.erase(0, used = *parsed);
    }
  }
  if (!parser.done()) return "";
  const HttpRequest& request = parser.request();
  std::string account = request.method + request.target + request.body;
  for (const auto& [name, value] : request.headers) account.append(name).append(value);
  return account + (request.accepts(kBlockStreamType) ? "blocks" : "plain");
}

void url_target(std::string_view input) {
  const auto target = parse_url_target(input);
  if (!target) return;
  for (const std::string_view name : split(target->path, '/')) require(name != "..");
  require(!target->path.starts_with('/') && target->path.find('\0') == std::string::npos);
  require(parse_url_target("/" + percent_encode(target->path))->path == target->path);
  require(!has_control(attachment_for(target->path)) && !has_control(printable(target->path)));
  (void)ListingQuery::from(*target);
}

void ranges_and_conditions(std::string_view input) {
  constexpr uint64_t kFileBytes = 10'000;
  Conditions conditions;
  auto lines = split(input, '\n');
  for (auto* const header :
       {&conditions.if_unmodified_since, &conditions.if_modified_since, &conditions.if_none_match,
        &conditions.if_match, &conditions.if_range, &conditions.range}) {
    if (lines.empty()) break;
    if (!lines.back().empty()) *header = lines.back();
    lines.pop_back();
  }
  for (const ByteRange range : select_bytes(conditions, {"\"v\"", 784111777}, kFileBytes).ranges) {
    require(range.size > 0 && range.offset < kFileBytes && range.size <= kFileBytes - range.offset);
  }
}

void http_date(std::string_view input) {
  if (const auto seconds = parse_http_date(input)) {
    require(parse_http_date(format_http_date(*seconds)).has_value());
  }
}

void want(std::string_view input) {
  const auto parsed = parse_want(input);
  if (!parsed) return;
  require(parse_want(encode_frame(*parsed)) == *parsed);
  (void)wanted_blocks(*parsed, Geometry(100 * kMiB + 1));
}

void batch_request(std::string_view input) {
  if (const auto names = decode_batch_request(input)) {
    for (const BatchName& name : *names)
      require(("/" + name.path + "/").find("/../") == std::string::npos);
  }
}

void access_headers(std::string_view input) {
  (void)Tokens({"sesame"}).admit(input);
  TrustedProxies proxies;
  require(proxies.add("10.0.0.0/8").has_value());
  (void)proxies.add(input);
  (void)proxies.client(*IpAddress::parse("10.0.0.1"), input);
}

void configuration(std::string_view input) {
  const auto lines = text_lines(input, "file");
  const auto assignments = lines ? parse_config(*lines, "file") : fail(lines.error());
  const auto settings = assignments ? make_settings(*assignments, {}) : fail(assignments.error());
  require(settings || !has_control(settings.error().message));
}

void units(std::string_view input) {
  if (const auto bytes = parse_bytes(input)) (void)format_bytes(*bytes);
  if (const auto time = parse_duration(input))
    require(*time >= 0s && !format_duration(*time).empty());
}

}  // namespace

std::vector<Target> targets() {
  using namespace std::string_literals;
  return {
      {"request",
       [](std::string_view input) { require_same_however_cut(input, account_of_request); },
       {"GET /a HTTP/1.1\r\nHost: h\r\nAccept: application/vnd.circus.blocks;q=0.5\r\n\r\n",
        "POST /a HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n",
        "POST /a HTTP/1.0\r\nContent-Length: 2\r\n\r\nab"}},
      {"url-target", url_target, {"http://h/.Hotspot/a%20b/.MaxTime=5/c?after=x&limit=2"}},
      {"ranges",
       ranges_and_conditions,
       {"bytes=0-1,-5,9-\n\"v\"\n*\nW/\"x\"\n\nSun, 06 Nov 1994 08:49:37 GMT"}},
      {"http-date",
       http_date,
       {"Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT",
        "Sun Nov  6 08:49:37 1994"}},
      {"want", want, {encode_frame(Want{"v", {{0, 2}, {9, 1}}, 2, true})}},
      {"batch-request", batch_request, {"a%20b/c\nd root=" + to_hex(sha256("")) + "\n"}},
      {"access-headers",
       access_headers,
       {"Bearer sesame", "Basic dTpzZXNhbWU=", "::1, [::2]:80, 10.1.1.1", "fe80::/10"}},
      {"configuration",
       configuration,
       {"dir = \"/a b\" # c\r\nlisten = [::]:1\nthreads=2\nlimit-rate = 1M\n",
        "\xFF\xFE"
        "d\0i\0r\0=\0x\0"s}},
      {"units", units, {"1.5GiB", "250ms", "2h"}},
  };
}

}  // namespace circus::fuzz
