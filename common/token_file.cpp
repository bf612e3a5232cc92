#include "common/token_file.h"

#include "proto/geometry.h"
#include "proto/text.h"

namespace circus {
namespace {

constexpr size_t kMaxTokenFileBytes = 1 * kMiB;
constexpr size_t kMaxTokenBytes = 8 * kKiB;

}  // namespace

Result<std::vector<std::string>> parse_tokens(const std::vector<TextLine>& lines,
                                              const std::string& path) {
  std::vector<std::string> tokens;
  for (const TextLine& line : lines) {
    if (line.text.starts_with('#')) continue;
    if (line.text.size() > kMaxTokenBytes || !is_visible_ascii(line.text)) {
      return fail(printable(path) + ":" + std::to_string(line.number) +
                  ": a token is one word of up to " + std::to_string(kMaxTokenBytes) +
                  " ASCII letters, digits and punctuation, alone on its line");
    }
    tokens.push_back(line.text);
  }
  if (tokens.empty()) return fail(printable(path) + " holds no token");
  return tokens;
}

Result<std::vector<std::string>> read_token_file(const std::string& path) {
  const auto lines = read_text_lines(path, kMaxTokenFileBytes);
  if (!lines) return fail(lines.error());
  return parse_tokens(*lines, path);
}

}  // namespace circus
