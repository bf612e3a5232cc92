#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <initializer_list>

namespace circus {

// Call it first. Or a file could be opened as descriptor 2, and have messages written into it.
// Using a closed standard input or output still fails, and messages to a closed standard error
// are dropped.
inline void fill_closed_standard_descriptors() {
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    // open() takes the lowest free number, which is this one.
    if (fcntl(fd, F_GETFD) < 0) open("/dev/null", fd == STDOUT_FILENO ? O_RDONLY : O_WRONLY);
  }
}

}  // namespace circus
