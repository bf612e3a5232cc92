#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "common/error.h"

// Blocking reads and writes that see short counts and EINTR through. `name` is for messages.
namespace circus {

// Fills the buffer, except at the end of the file. Returns the bytes read.
Result<size_t> read_at(int fd, std::span<char> buffer, uint64_t offset, std::string_view name);
Result<> write_at(int fd, std::string_view bytes, uint64_t offset, std::string_view name);
// Also reads pipes. Fails with EFBIG past `max_bytes`.
Result<std::string> read_file(const std::string& path, size_t max_bytes);
Result<std::string> read_to_end(int fd, size_t max_bytes, std::string_view name);

}  // namespace circus
