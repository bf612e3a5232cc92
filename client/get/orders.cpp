#include "client/get/orders.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <filesystem>

#include "proto/cues.h"
#include "proto/text.h"
#include "proto/url_path.h"

namespace circus {
namespace {

// For a URL that has no name, unless the server gives one. Browsers do the same.
constexpr std::string_view kNameOfLastResort = "download";

bool is_null_device(const std::string& path) {
  struct stat given{};
  struct stat null{};
  return stat(path.c_str(), &given) == 0 && stat("/dev/null", &null) == 0 &&
         S_ISCHR(given.st_mode) && given.st_rdev == null.st_rdev;
}

Result<Order> order_to_file(Url url, const std::string& file) {
  if (file == kStandardOutput || is_null_device(file)) return Order{std::move(url), file};
  const std::filesystem::path path(file);
  if (!path.has_filename()) return fail(printable(file) + " names a folder; use -d for that");
  return Order{std::move(url), file, PartialFile::Target{path.parent_path(), path.filename()}};
}

// A script expects /a.tar.gz as a.tar.gz, while nobody wants /get.php?id=7 as get.php.
Naming naming_for(const Url& url, std::string_view name, const Placement& placement) {
  if (placement.header_names) return Naming::kServerMayReplace;
  const bool says_little = url.has_query() || name.find('.') == std::string_view::npos;
  return says_little && !placement.url_names ? Naming::kServerMayName : Naming::kFixed;
}

Result<Order> order_to_folder(Url url, const Placement& placement) {
  auto name = url.file_name();
  if (!name && (url.has_query() || placement.header_names)) name = std::string(kNameOfLastResort);
  if (!name) {
    return fail(name.error().message + (url.path.ends_with('/') ? ", or use -r for a folder" : ""));
  }
  const Naming naming = naming_for(url, *name, placement);
  const std::string& folder = placement.folder;
  return Order{std::move(url), std::filesystem::path(folder) / *name,
               PartialFile::Target{folder, *name, !folder.empty()}, naming};
}

// Without -d a folder keeps its name, and the top of a server goes into the current one.
Result<Order> tree_order(Url url, const Placement& placement) {
  std::string destination = ".";
  for (const std::string_view encoded : split(url.path, '/')) {
    const std::string name = percent_decode(encoded).value_or("");
    if (name.empty() || Cues().apply(name)) continue;
    if (!is_file_name(name)) return fail(printable(url.shown) + " does not name a folder");
    destination = name;
  }
  if (!placement.folder.empty()) destination = placement.folder;
  return Order{.url = std::move(url), .path = std::move(destination), .is_tree = true};
}

// Less its comment, and the quotes that spreadsheets and mail put around it.
std::string url_on_line(std::string_view line) {
  if (line.starts_with('#')) return "";
  line = trim(line.substr(0, std::min(line.find(" #"), line.find("\t#"))));
  for (const std::string_view quotes : {"\"\"", "''", "<>"}) {
    if (line.size() >= 2 && line.front() == quotes[0] && line.back() == quotes[1]) {
      return std::string(trim(line.substr(1, line.size() - 2)));
    }
  }
  return std::string(line);
}

}  // namespace

Result<Order> file_order(Url url, const Placement& placement) {
  return placement.file.empty() ? order_to_folder(std::move(url), placement)
                                : order_to_file(std::move(url), placement.file);
}

Result<> OrderBook::add(const std::string& url) {
  auto parsed = Url::parse(url);
  if (!parsed) return fail(parsed.error());
  auto order = placement_.recursive ? tree_order(std::move(*parsed), placement_)
                                    : file_order(std::move(*parsed), placement_);
  if (!order) return fail(order.error());
  // URLs that differ in their queries may yet get different names from the server.
  const bool may_differ = order->naming == Naming::kServerMayReplace ||
                          (order->naming == Naming::kServerMayName && order->url.has_query());
  if (order->target && !may_differ && !paths_.insert(order->path).second) {
    return fail("more than one URL would be saved as " + printable(order->path));
  }
  orders_.push_back(std::move(*order));
  return {};
}

Result<> OrderBook::add_list(std::span<const TextLine> lines, const std::string& list_name) {
  std::set<std::string> seen;
  for (const TextLine& line : lines) {
    const std::string url = url_on_line(line.text);
    if (url.empty() || !seen.insert(url).second) continue;
    const bool has_more = url.find('\t') != std::string::npos ||
                          url.find(" http://") != std::string::npos ||
                          url.find(" https://") != std::string::npos;
    const Result<> added = has_more ? fail("a line holds one URL and nothing else") : add(url);
    if (!added) {
      return fail(
          fmt::format("{}:{}: {}", printable(list_name), line.number, added.error().message));
    }
  }
  return {};
}

}  // namespace circus
