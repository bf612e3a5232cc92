#pragma once

#include <string>
#include <vector>

#include "common/text_file.h"

namespace circus {

// A token on each line; lines that start with '#' are comments. Gives at least one. No error
// quotes the file's content.
Result<std::vector<std::string>> parse_tokens(const std::vector<TextLine>& lines,
                                              const std::string& path);
Result<std::vector<std::string>> read_token_file(const std::string& path);

}  // namespace circus
