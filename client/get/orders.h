#pragma once

#include <set>
#include <span>
#include <string>
#include <vector>

#include "client/get/order.h"
#include "common/text_file.h"

// From the URLs that the user gave to where each is saved.
namespace circus {

struct Placement {
  std::string file;    // -o
  std::string folder;  // -d
  bool recursive = false;
  bool header_names = false;  // -J
  bool url_names = false;     // -O
};

// The order for a URL that is a file's.
Result<Order> file_order(Url url, const Placement& placement);

// Collects orders, and refuses two for one target.
class OrderBook {
 public:
  explicit OrderBook(const Placement& placement) : placement_(placement) {}

  Result<> add(const std::string& url);
  // A URL on each line. '#' starts a comment, and a URL that comes again is skipped.
  Result<> add_list(std::span<const TextLine> lines, const std::string& list_name);
  [[nodiscard]] const std::vector<Order>& orders() const { return orders_; }
  [[nodiscard]] std::vector<Order> take() { return std::move(orders_); }

 private:
  const Placement& placement_;
  std::vector<Order> orders_;
  std::set<std::string> paths_;
};

}  // namespace circus
