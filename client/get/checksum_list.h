#pragma once

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/fetch/checksum.h"
#include "common/text_file.h"

namespace circus {

// What a checksum file says: "Checksum files" in docs/downloading.md. No I/O.
class ChecksumList {
 public:
  // Passes over lines that hold no SHA-256 or SHA-512, such as a signature around the list, but
  // needs one that does. `name` is for messages.
  static Result<ChecksumList> parse(std::span<const TextLine> lines, const std::string& name);

  // The checksum for a download, by the decoded path of its URL or else by the name that it is
  // saved under. One that names no file counts only for a download that is `alone`.
  Result<Checksum> for_file(std::string_view url_path, std::string_view saved_name,
                            bool alone) const;

  // The lines that trees' files have taken. It points into the list.
  struct Coverage {
    std::set<std::string_view> paths;
    std::set<std::string_view> tops;  // What those paths had before a tree's own part.
  };
  // Fails if two lines give one path different checksums. Trees need that settled beforehand.
  Result<> check_agreement() const;
  // The checksum for a file below a folder. Null if it is not listed.
  [[nodiscard]] const Checksum* for_tree_file(const std::string& folder_url_path,
                                              const std::string& path,
                                              Coverage* coverage = nullptr) const;
  // The listed paths in those trees that no file has taken. `wanted` gets a path below a top.
  [[nodiscard]] std::vector<std::string_view> unmet(
      const Coverage& coverage, const std::function<bool(std::string_view)>& wanted) const;

 private:
  struct Entry {
    std::string path;  // Empty if the line names no file.
    Checksum checksum;
    size_t line = 0;
  };
  using Entries = std::vector<const Entry*>;

  // Those of the longest ending of `path` that is listed and has at least `min_bytes`.
  [[nodiscard]] Entries by_ending(std::string_view path, size_t min_bytes) const;
  [[nodiscard]] Entries by_last_name(std::string_view name) const;
  Result<Checksum> agreed(const Entries& entries, std::string_view name) const;

  std::string name_;
  std::vector<Entry> entries_;
  std::multimap<std::string, size_t, std::less<>> paths_;
  std::multimap<std::string, size_t, std::less<>> last_names_;  // In lower case.
};

}  // namespace circus
