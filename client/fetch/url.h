#pragma once

#include <string>

#include "common/error.h"

namespace circus {

// An http or https URL as the user gave it.
struct Url {
  std::string full;
  std::string shown;  // Without the user and password.
  std::string path;   // Still encoded.

  // Without a scheme it is http.
  static Result<Url> parse(const std::string& text);
  // The path's last name, decoded. Fails unless that can name a file inside a folder.
  Result<std::string> file_name() const;
};

}  // namespace circus
