#include "common/file_io.h"

#include <fcntl.h>
#include <unistd.h>

#include <array>

#include "common/descriptor.h"
#include "common/units.h"
#include "proto/text.h"

namespace circus {

Result<size_t> read_at(int fd, std::span<char> buffer, uint64_t offset, std::string_view name) {
  size_t done = 0;
  while (done < buffer.size()) {
    const ssize_t count =
        pread(fd, buffer.data() + done, buffer.size() - done, static_cast<off_t>(offset + done));
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return fail_errno("read", name);
    if (count == 0) break;
    done += count;
  }
  return done;
}

Result<> write_at(int fd, std::string_view bytes, uint64_t offset, std::string_view name) {
  while (!bytes.empty()) {
    const ssize_t count = pwrite(fd, bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) return fail_errno("write", name, count < 0 ? errno : EIO);
    bytes.remove_prefix(count);
    offset += count;
  }
  return {};
}

Result<std::string> read_file(const std::string& path, size_t max_bytes) {
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) return fail_errno("open", path);
  return read_to_end(file.get(), max_bytes, path);
}

Result<std::string> read_to_end(int fd, size_t max_bytes, std::string_view name) {
  std::string content;
  std::array<char, 16384> buffer;
  for (;;) {
    const ssize_t count = read(fd, buffer.data(), buffer.size());
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return fail_errno("read", name);
    if (count == 0) return content;
    content.append(buffer.data(), count);
    if (content.size() > max_bytes) {
      return fail(printable(name) + " is larger than the limit of " + format_bytes(max_bytes),
                  EFBIG);
    }
  }
}

}  // namespace circus
