#pragma once

#include <optional>
#include <span>
#include <string>

#include "client/output/folder.h"
#include "client/output/sink.h"

namespace circus {

// The file that stands under a target's name when a download begins. Its bytes are only read.
class StandingFile {
 public:
  // Gives nothing unless there is a regular file that we may read.
  static std::optional<StandingFile> open(const Folder& folder, const std::string& name);

  [[nodiscard]] OlderFile describe() const;
  // A failure reads as the end of the file.
  [[nodiscard]] size_t read(uint64_t offset, std::span<char> buffer) const;
  [[nodiscard]] bool same_bytes(const StandingFile& other) const;
  // Whether it still has that name, and is as it was when opened.
  [[nodiscard]] bool untouched(const Folder& folder, const std::string& name) const;
  void set_modified(FileTime modified) const;

 private:
  StandingFile(Descriptor file, const struct stat& status)
      : file_(std::move(file)), status_(status) {}

  Descriptor file_;
  struct stat status_;
};

}  // namespace circus
