#pragma once

#include <string>

#include "client/get/options.h"

// What is said about a download that has ended. Each is one line, safe to print.
namespace circus {

// What to call the file in front of a message about it.
[[nodiscard]] std::string label_of(const Order& order);

[[nodiscard]] std::string describe_success(const Order& order, const DownloadOutcome& outcome);
// What happened, and what to do next.
[[nodiscard]] std::string describe_failure(const Order& order, const DownloadOutcome& outcome);
[[nodiscard]] std::string describe_as_json(const Order& order, const DownloadOutcome& outcome);

}  // namespace circus
