#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/text_file.h"

namespace circus {

// Whether it is all ASCII letters, digits and punctuation, and so stays one word in a header.
[[nodiscard]] bool is_visible_ascii(std::string_view text);

// A token on each line; lines that start with '#' are comments. Gives at least one. No error
// quotes the file's content.
Result<std::vector<std::string>> parse_tokens(const std::vector<TextLine>& lines,
                                              const std::string& path);
Result<std::vector<std::string>> read_token_file(const std::string& path);

}  // namespace circus
