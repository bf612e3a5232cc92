#pragma once

#include <curl/curl.h>

#include "client/fetch/engine.h"
#include "client/fetch/http.h"

namespace circus {

// Sets all that decides what a fresh handle sends, to whom, and whom it trusts. Returns the list of
// headers, which the caller frees. That and the request must last until the handle is reset.
[[nodiscard]] curl_slist* set_up_request(CURL* easy, const OutgoingRequest& request,
                                         const Engine::Options& options);

}  // namespace circus
