#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/error.h"

// Files that people type or save: configuration, tokens, lists.
namespace circus {

inline constexpr std::string_view kNoBreakSpace = "\xC2\xA0";

struct TextLine {
  size_t number;     // From 1.
  std::string text;  // Trimmed, and not empty.
};

// The lines that hold anything. Takes LF, CRLF or CR, a byte-order mark, and UTF-16 or UTF-32,
// which become UTF-8; any other bytes are left as they are. `name` is for messages.
Result<std::vector<TextLine>> text_lines(std::string_view bytes, std::string_view name);
Result<std::vector<TextLine>> read_text_lines(const std::string& path, size_t max_bytes);

// Trims as lines are trimmed: no-break spaces and byte-order marks go too.
[[nodiscard]] std::string_view without_blanks(std::string_view line);

}  // namespace circus
