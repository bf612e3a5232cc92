#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// Small operations on ASCII text, the same in every locale.
namespace circus {

[[nodiscard]] std::string to_hex(std::string_view bytes);
// Takes digits of either case.
[[nodiscard]] std::optional<std::string> from_hex(std::string_view hex);

[[nodiscard]] std::string to_lower(std::string_view text);
[[nodiscard]] bool equal_ignoring_case(std::string_view a, std::string_view b);
// Whether it is all ASCII letters, digits and punctuation, and so stays one word in a header.
[[nodiscard]] bool is_visible_ascii(std::string_view text);
// Without spaces, tabs and line ends at either end.
[[nodiscard]] std::string_view trim(std::string_view text);
// Keeps empty parts, so there is always at least one.
[[nodiscard]] std::vector<std::string_view> split(std::string_view text, char separator);
// Digits and nothing else. A number too large to hold becomes the largest there is.
[[nodiscard]] std::optional<uint64_t> parse_decimal(std::string_view digits);

// The length of the well-formed UTF-8 character that starts `text`, or 0.
[[nodiscard]] size_t utf8_length(std::string_view text);
// Makes anybody's bytes safe for a terminal or a log: control characters, direction overrides and
// bytes that are not UTF-8 become \xNN.
[[nodiscard]] std::string printable(std::string_view bytes);

}  // namespace circus
