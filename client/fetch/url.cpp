#include "client/fetch/url.h"

#include <curl/curl.h>

#include <memory>

#include "proto/text.h"
#include "proto/url_path.h"

namespace circus {
namespace {

std::string part_of(CURLU* url, CURLUPart part) {
  char* text = nullptr;
  curl_url_get(url, part, &text, 0);
  const std::unique_ptr<char, decltype(&curl_free)> owned(text, curl_free);
  return text != nullptr ? text : "";
}

}  // namespace

Result<Url> Url::parse(const std::string& text) {
  const std::unique_ptr<CURLU, decltype(&curl_url_cleanup)> url(curl_url(), curl_url_cleanup);
  const CURLUcode code = curl_url_set(url.get(), CURLUPART_URL, text.c_str(),
                                      CURLU_GUESS_SCHEME | CURLU_NON_SUPPORT_SCHEME);
  if (code != CURLUE_OK) {
    return fail("'" + printable(text) + "' is not a URL: " + curl_url_strerror(code));
  }
  Url parsed{.full = part_of(url.get(), CURLUPART_URL), .path = part_of(url.get(), CURLUPART_PATH)};
  curl_url_set(url.get(), CURLUPART_USER, nullptr, 0);
  curl_url_set(url.get(), CURLUPART_PASSWORD, nullptr, 0);
  parsed.shown = part_of(url.get(), CURLUPART_URL);

  const std::string scheme = part_of(url.get(), CURLUPART_SCHEME);
  if (scheme != "http" && scheme != "https") {
    return fail("'" + printable(parsed.shown) + "' is not an http or https URL");
  }
  return parsed;
}

Result<std::string> Url::file_name() const {
  const std::string_view encoded = split(path, '/').back();
  std::string name = percent_decode(encoded).value_or(std::string(encoded));
  if (name.empty() || name == "." || name == ".." ||
      name.find_first_of(std::string_view("/\0", 2)) != std::string::npos) {
    return fail(printable(shown) + " does not end in a file's name; choose one with -o");
  }
  return name;
}

}  // namespace circus
