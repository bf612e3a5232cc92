#include "client/get/name_keeper.h"

#include <sys/stat.h>

#include <utility>

#include "client/get/server_name.h"
#include "client/tree/tree_file.h"
#include "proto/text.h"
#include "proto/url_path.h"

namespace circus {
namespace {

// A file of the response's size and time is one that an earlier run saved.
bool is_another_file(const std::string& path, const ReceivedHead& head) {
  struct stat status{};
  return lstat(path.c_str(), &status) == 0 &&
         (head.length_bytes != static_cast<uint64_t>(status.st_size) ||
          head.modified_seconds != status.st_mtim.tv_sec);
}

}  // namespace

Result<Checksum> listed_checksum(const Options& options, const Order& order) {
  return options.checksums->for_file(percent_decode(order.url.path).value_or(order.url.path),
                                     order.target ? order.target->name : "",
                                     options.orders.size() == 1);
}

NameKeeper::NameKeeper(const Options& options) : options_(options) {
  for (const Order& order : options.orders) {
    if (order.target && order.naming == Naming::kFixed) paths_.insert(order.path);
  }
}

Result<Order> NameKeeper::settle(Order order, const ReceivedHead& head) {
  const Naming naming = std::exchange(order.naming, Naming::kFixed);
  const auto name = name_in_disposition(head.header("Content-Disposition").value_or(""));
  if (name && name != order.target->name) {
    order.target->name = *name;
    order.path = join_path(order.target->folder, *name);
    if (naming != Naming::kServerMayReplace && is_another_file(order.path, head)) {
      return fail("the server calls it " + printable(order.path) +
                  ", which exists; replace that with -J, or choose a name with -o");
    }
  }
  if (!paths_.insert(order.path).second) {
    return fail("another URL is also saved as " + printable(order.path));
  }
  if (options_.checksums && !order.checksum) {
    auto checksum = listed_checksum(options_, order);
    if (!checksum) return fail(checksum.error());
    order.checksum = std::move(*checksum);
  }
  return order;
}

}  // namespace circus
