#pragma once

#include <optional>

#include "client/get/options.h"
#include "client/ui/console.h"
#include "client/ui/rate_meter.h"

namespace circus {

// One command: fetches each file in turn, and tells the user how it goes.
class Session {
 public:
  explicit Session(Options options);

  // Goes on after a failure, and returns the exit code for the first.
  [[nodiscard]] int run();

 private:
  void start_next();
  void tick();
  void report(const Order& order, const DownloadOutcome& outcome);
  void note_failure(int exit_code, std::string_view message);

  struct Active {
    Active(Session& session, const Order& order);
    std::string label;
    RateMeter rate;
    Download download;
  };

  const Options options_;
  Console console_;
  Engine engine_;
  Timer ticker_;
  size_t next_order_ = 0;
  std::optional<Active> active_;
  int exit_code_ = 0;
};

}  // namespace circus
