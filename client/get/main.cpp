#include <fcntl.h>
#include <unistd.h>

#include "client/get/options.h"
#include "client/get/session.h"
#include "client/get/signals.h"

namespace {

// Or the download could be opened as descriptor 2, and have our messages written into it.
void fill_closed_standard_descriptors() {
  int fd = 0;
  do {
    fd = open("/dev/null", O_RDWR);
  } while (fd >= 0 && fd <= STDERR_FILENO);
  close(fd);
}

}  // namespace

int main(int argc, char** argv) {
  fill_closed_standard_descriptors();
  auto parsed = circus::parse_command_line(argc, argv);
  if (const int* const exit_code = std::get_if<int>(&parsed)) return *exit_code;

  circus::install_signal_handlers();
  const int exit_code = circus::Session(std::get<circus::Options>(std::move(parsed))).run();
  circus::pass_on_stop_signal();
  return exit_code;
}
