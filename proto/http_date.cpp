#include "proto/http_date.h"

#include <algorithm>
#include <array>
#include <ctime>

// Names of days and months come from the "C" locale: no Circus program sets LC_TIME.
namespace circus {
namespace {

constexpr const char* kPreferredFormat = "%a, %d %b %Y %H:%M:%S GMT";
constexpr int64_t kEarliestSeconds = -2208988800;
constexpr int64_t kLatestSeconds = 253402300799;

}  // namespace

std::string format_http_date(int64_t unix_seconds) {
  const time_t time = std::clamp(unix_seconds, kEarliestSeconds, kLatestSeconds);
  tm fields{};
  gmtime_r(&time, &fields);
  std::array<char, 32> text;
  return {text.data(), strftime(text.data(), text.size(), kPreferredFormat, &fields)};
}

std::optional<int64_t> parse_http_date(std::string_view text) {
  const std::string terminated(text);
  for (const char* format : {kPreferredFormat, "%A, %d-%b-%y %H:%M:%S GMT", "%a %b %e %T %Y"}) {
    tm fields{};
    if (strptime(terminated.c_str(), format, &fields) == terminated.c_str() + terminated.size()) {
      return timegm(&fields);
    }
  }
  return std::nullopt;
}

}  // namespace circus
