#include "proto/ranges.h"

#include <algorithm>

#include "proto/http_date.h"
#include "proto/text.h"

namespace circus {
namespace {

using Kind = Selection::Kind;

enum class Comparison : uint8_t { kStrong, kWeak };

// Splitting at commas could cut somebody else's tag in two, but never ours.
bool lists_tag(std::string_view list, std::string_view etag, Comparison comparison) {
  return std::ranges::any_of(split(list, ','), [&](std::string_view tag) {
    tag = trim(tag);
    if (comparison == Comparison::kWeak && tag.starts_with("W/")) tag.remove_prefix(2);
    return tag == etag || tag == "*";
  });
}

std::optional<int64_t> date_in(std::optional<std::string_view> header) {
  return header ? parse_http_date(*header) : std::nullopt;
}

bool fails_precondition(const Conditions& conditions, const Validators& file) {
  if (conditions.if_match) return !lists_tag(*conditions.if_match, file.etag, Comparison::kStrong);
  const auto since = date_in(conditions.if_unmodified_since);
  return since && file.modified_seconds > *since;
}

bool is_unmodified(const Conditions& conditions, const Validators& file) {
  if (conditions.if_none_match) {
    return lists_tag(*conditions.if_none_match, file.etag, Comparison::kWeak);
  }
  const auto since = date_in(conditions.if_modified_since);
  return since && file.modified_seconds <= *since;
}

// Nothing if it is malformed; an empty range if it lies outside the file.
std::optional<ByteRange> parse_range(std::string_view text, uint64_t file_bytes) {
  const size_t dash = text.find('-');
  if (dash == std::string_view::npos) return std::nullopt;
  const auto first = parse_decimal(text.substr(0, dash));
  const bool open_ended = dash + 1 == text.size();
  const auto last = open_ended && first ? UINT64_MAX : parse_decimal(text.substr(dash + 1));
  if (!last) return std::nullopt;
  if (dash == 0) {
    const uint64_t tail_bytes = std::min(*last, file_bytes);
    return ByteRange{file_bytes - tail_bytes, tail_bytes};
  }
  if (!first || *first > *last) return std::nullopt;
  if (*first >= file_bytes) return ByteRange{};
  return ByteRange{*first, std::min(*last, file_bytes - 1) - *first + 1};
}

Selection select_ranges(std::string_view header, uint64_t file_bytes) {
  constexpr std::string_view kUnit = "bytes=";
  if (file_bytes == 0 || !equal_ignoring_case(header.substr(0, kUnit.size()), kUnit)) return {};
  Selection selection{Kind::kRanges};
  size_t asked = 0;
  uint64_t total_bytes = 0;
  for (const std::string_view item : split(header.substr(kUnit.size()), ',')) {
    if (trim(item).empty()) continue;
    if (++asked > kMaxRanges) return {Kind::kTooManyRanges};
    const auto range = parse_range(trim(item), file_bytes);
    if (!range) return {};
    if (range->size > 0) selection.ranges.push_back(*range);
    total_bytes += range->size;
    if (total_bytes > file_bytes) return {};
  }
  if (asked == 0) return {};
  return selection.ranges.empty() ? Selection{Kind::kUnsatisfiable} : selection;
}

}  // namespace

Selection select_bytes(const Conditions& conditions, const Validators& validators,
                       uint64_t file_bytes) {
  if (fails_precondition(conditions, validators)) return {Kind::kPreconditionFailed};
  if (is_unmodified(conditions, validators)) return {Kind::kNotModified};
  const bool same_file = !conditions.if_range || *conditions.if_range == validators.etag ||
                         date_in(conditions.if_range) == validators.modified_seconds;
  return conditions.range && same_file ? select_ranges(*conditions.range, file_bytes) : Selection{};
}

}  // namespace circus
