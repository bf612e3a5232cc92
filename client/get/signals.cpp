#include "client/get/signals.h"

#include <atomic>
#include <csignal>

namespace circus {
namespace {

std::atomic<int> stop_signal = 0;

}  // namespace

void catch_stop_signals() {
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) {
    struct sigaction action{};
    sigaction(number, nullptr, &action);
    if (action.sa_handler == SIG_IGN) continue;  // As under nohup.
    action.sa_handler = [](int caught) { stop_signal = caught; };
    // A closing terminal sends SIGHUP twice.
    action.sa_flags = static_cast<int>(SA_RESTART | (number == SIGHUP ? 0 : SA_RESETHAND));
    sigaction(number, &action, nullptr);
  }
}

void ignore_write_signals() {
  for (const int number : {SIGPIPE, SIGXFSZ}) (void)std::signal(number, SIG_IGN);
}

bool stop_requested() { return stop_signal != 0; }

void pass_on_stop_signal() {
  if (!stop_requested()) return;
  (void)std::signal(stop_signal, SIG_DFL);
  (void)std::raise(stop_signal);
}

}  // namespace circus
