#pragma once

#include <string>
#include <string_view>

// The parts of a URL's query that grant access, and do not name the file.
namespace circus {

// With *** for the value of each signature, token or key. The text may go on after the URL.
[[nodiscard]] std::string with_secrets_masked(std::string_view text);
// A presigned URL less all that changes when it is signed anew. Any other stays as it is.
[[nodiscard]] std::string without_signing(std::string_view url);

}  // namespace circus
