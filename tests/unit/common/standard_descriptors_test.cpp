#include "common/standard_descriptors.h"

#include <doctest/doctest.h>
#include <sys/wait.h>

namespace circus {
namespace {

// Asks in a process that began with all three closed.
bool holds_after_filling(bool (*claim)()) {
  const pid_t child = fork();
  if (child == 0) {
    for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) close(fd);
    fill_closed_standard_descriptors();
    _exit(claim() ? 0 : 1);
  }
  int status = -1;
  return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

}  // namespace

TEST_CASE("closed standard descriptors are taken, and only messages vanish without an error") {
  CHECK(holds_after_filling([] { return open("/dev/null", O_RDONLY) > STDERR_FILENO; }));
  CHECK(holds_after_filling([] { return write(STDOUT_FILENO, "x", 1) < 0; }));
  CHECK(holds_after_filling([] { return write(STDERR_FILENO, "x", 1) == 1; }));
  CHECK(holds_after_filling([] {
    char byte = 0;
    return read(STDIN_FILENO, &byte, 1) < 0;
  }));
}

}  // namespace circus
