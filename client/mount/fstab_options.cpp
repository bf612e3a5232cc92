#include "client/mount/fstab_options.h"

#include <algorithm>
#include <array>
#include <string_view>

#include "proto/text.h"

namespace circus {
namespace {

constexpr auto kKernelOptions = std::to_array<std::string_view>(
    {"allow_other", "allow_root", "auto_unmount", "default_permissions", "noexec", "context",
     "fscontext", "defcontext", "rootcontext"});
// Besides those for other programs: what is so in any case, or means nothing without writes, device
// files or modes. mount(8) adds "rw" by itself.
constexpr auto kIgnoredOptions = std::to_array<std::string_view>(
    {"",      "defaults", "auto",     "noauto",   "nofail",     "_netdev",     "user",
     "users", "nouser",   "owner",    "group",    "comment",    "ro",          "rw",
     "exec",  "suid",     "nosuid",   "dev",      "nodev",      "sync",        "async",
     "atime", "noatime",  "diratime", "relatime", "nodiratime", "strictatime", "lazytime"});

void sort_option(std::string_view option, SortedArguments& sorted) {
  std::string name(option.substr(0, option.find('=')));
  const std::string_view value = option.substr(name.size());
  if (std::ranges::count(kIgnoredOptions, name) > 0 || to_lower(name).starts_with("x-")) return;
  if (std::ranges::count(kKernelOptions, name) > 0) {
    sorted.for_kernel.emplace_back(option);
    return;
  }
  std::ranges::replace(name, '_', '-');
  sorted.own.push_back("--" + name.append(value));
}

}  // namespace

SortedArguments sort_arguments(const std::vector<std::string>& arguments) {
  SortedArguments sorted;
  for (auto at = arguments.begin(); at != arguments.end(); ++at) {
    if (*at == "--") {
      sorted.own.insert(sorted.own.end(), at, arguments.end());
      break;
    }
    const bool list_follows = *at == "-o" && at + 1 != arguments.end();
    if (!list_follows && (!at->starts_with("-o") || *at == "-o")) {
      sorted.own.push_back(*at);
      continue;
    }
    const std::string list = list_follows ? *++at : at->substr(2);
    for (const std::string_view option : split(list, ',')) sort_option(option, sorted);
  }
  return sorted;
}

std::vector<std::string> from_helper_arguments(const std::vector<std::string>& arguments) {
  std::vector<std::string> own;
  for (auto at = arguments.begin(); at != arguments.end(); ++at) {
    const bool is_switches = at->size() > 1 && at->starts_with('-') &&
                             at->find_first_not_of("sfnv", 1) == std::string::npos;
    if (is_switches) {
      if (at->find('f') != std::string::npos) own.emplace_back("--check");  // For "fake".
    } else if (*at == "-t" && at + 1 != arguments.end()) {
      ++at;
    } else {
      own.push_back(*at);
    }
  }
  return own;
}

}  // namespace circus
