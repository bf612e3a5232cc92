#pragma once

#include <curl/curl.h>

#include <optional>
#include <string>

#include "client/fetch/http.h"

// What libcurl knows of a handle's response, in our own terms.
namespace circus {

// Of the last status line, which may be an interim one. 0 before any.
[[nodiscard]] int response_status(CURL* easy);
// Where the response sends us instead, if it is a redirect.
[[nodiscard]] std::optional<std::string> redirect_location(CURL* easy);
[[nodiscard]] ReceivedHead received_head(CURL* easy, std::string url);
// `error_text` is the handle's error buffer.
[[nodiscard]] Setback curl_setback(CURL* easy, CURLcode code, const char* error_text,
                                   bool has_ca_file);

}  // namespace circus
