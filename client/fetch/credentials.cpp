#include "client/fetch/credentials.h"

#include <algorithm>
#include <array>

#include "common/token_file.h"
#include "proto/text.h"

namespace circus {
namespace {

// With one of these changed, the answer would not be the file's bytes, or not those asked for.
constexpr std::array<std::string_view, 6> kReservedHeaders = {
    "accept-encoding", "content-length", "content-type", "if-range", "range", "transfer-encoding"};

std::string name_of(std::string_view line) {
  return to_lower(line.substr(0, line.find_first_of(":;")));
}

}  // namespace

Result<> Credentials::add_token_file(const std::string& path) {
  const auto tokens = read_token_file(path);
  if (!tokens) return fail(tokens.error());
  return add_header("Authorization: Bearer " + tokens->front());
}

Result<> Credentials::add_header(std::string_view line) {
  line = trim(line);
  const std::string name = name_of(line);
  if (name.empty() || name.size() == line.size() || !is_visible_ascii(name)) {
    return fail("a header is written 'Name: value'");
  }
  if (line.find_first_of(std::string_view("\r\n\0", 3)) != std::string_view::npos) {
    return fail("the header " + name + " has more than one line");
  }
  if (std::ranges::count(kReservedHeaders, name) > 0) {
    return fail("the header " + name + " cannot be set: downloads depend on it");
  }
  if (name == "authorization" && std::ranges::count(headers_, name, name_of) > 0) {
    return fail("there is more than one authorization; give a token file or a header, not both");
  }
  headers_.emplace_back(line);
  return {};
}

std::vector<std::string> Credentials::headers_for(const Url& url,
                                                  std::vector<std::string> own) const {
  std::vector<std::string> lines;
  for (const std::string& line : headers_) {
    const std::string name = name_of(line);
    // Any other header may be a key under a name that we do not know.
    if (!trusts(url) && name != "user-agent") continue;
    std::erase_if(own, [&name](const std::string& ours) { return name_of(ours) == name; });
    lines.push_back(line);
  }
  lines.insert(lines.end(), own.begin(), own.end());
  return lines;
}

}  // namespace circus
