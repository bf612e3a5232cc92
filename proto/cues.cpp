#include "proto/cues.h"

#include <algorithm>

#include "proto/text.h"
#include "proto/url_path.h"

namespace circus {

bool Cues::apply(std::string_view name) {
  if (!name.starts_with('.')) return false;
  if (equal_ignoring_case(name, ".WholeFile")) return whole_file = true;
  if (equal_ignoring_case(name, ".Hotspot")) return hotspot = true;
  if (equal_ignoring_case(name, ".EventualConsistency")) return eventual_consistency = true;

  constexpr std::string_view kMaxTime = ".MaxTime=";
  if (!equal_ignoring_case(name.substr(0, kMaxTime.size()), kMaxTime)) return false;
  const std::optional<uint64_t> ms = parse_decimal(name.substr(kMaxTime.size()));
  if (ms) max_time_ms = static_cast<uint32_t>(std::min<uint64_t>(*ms, UINT32_MAX));
  return ms.has_value();
}

Cues cues_in(std::string_view url) {
  Cues cues;
  for (const std::string_view name : split(url.substr(0, url.find_first_of("?#")), '/')) {
    cues.apply(percent_decode(name).value_or(""));
  }
  return cues;
}

}  // namespace circus
