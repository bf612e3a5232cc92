#include "client/fetch/report.h"

#include <utility>

namespace circus {

std::optional<Setback> setback_in(const Report& report) {
  using enum Ending::Status;
  if (!report.ending) return report.setback;
  const Ending& ending = *report.ending;
  if (ending.status == kComplete || ending.status == kChanged) return std::nullopt;
  std::string message = "the server broke off";
  if (ending.status == kUnreadable) message = "the server cannot read the file";
  if (ending.status == kStopping) {
    message = "the server is shutting down";
  } else if (!ending.message.empty()) {
    message += ": " + one_line_cause(ending.message);
  }
  return Setback{.error = {Fault::kServer, std::move(message)}};
}

}  // namespace circus
