#pragma once

#include <fcntl.h>
#include <unistd.h>

namespace circus {

// Call it first. Or a file could be opened as descriptor 2, and have messages written into it.
inline void fill_closed_standard_descriptors() {
  int fd = 0;
  do {
    fd = open("/dev/null", O_RDWR);
  } while (fd >= 0 && fd <= STDERR_FILENO);
  close(fd);
}

}  // namespace circus
