#pragma once

#include <string>
#include <vector>

#include "client/fetch/download.h"
#include "common/text_file.h"

namespace circus {

// The lines of a list that the user named: a path, "-" for standard input, or an http or https URL.
[[nodiscard]] tl::expected<std::vector<TextLine>, FetchError> read_text_source(
    const std::string& source, const Engine::Options& access, const DownloadOptions& patience,
    const Notify& notify);

// What to call it in a message. Not yet safe to print.
[[nodiscard]] std::string text_source_name(const std::string& source);

}  // namespace circus
