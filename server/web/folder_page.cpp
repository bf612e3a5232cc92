#include "server/web/folder_page.h"

#include "common/loop/off_loop.h"
#include "server/gateway/refusals.h"

namespace circus {
namespace {

// Relative, so that it holds under a proxy's prefix and cannot name another host.
Task<> redirect_to_slash(Exchange& exchange, const UrlTarget& target) {
  std::string_view path = exchange.request().target;
  path = path.substr(0, path.find('?'));
  const std::string name = percent_decode(path.substr(path.rfind('/') + 1)).value_or("");
  std::string location = "./" + percent_encode(name) + "/";
  if (!target.query.empty()) location += "?" + target.query;
  ResponseHead head(HttpStatus::kMovedPermanently);
  // The name may be a file's tomorrow, and browsers would remember the redirect for ever.
  head.add("Location", location).add("Cache-Control", "no-store");
  co_await exchange.respond(head.add("Content-Type", "text/plain"), "this is a folder\n");
}

Task<> serve_json(Exchange& exchange, const UrlTarget& target, FolderLister& lister,
                  WorkerPool& pool) {
  const auto query = ListingQuery::from(target);
  if (!query) co_return co_await exchange.refuse(HttpStatus::kBadRequest, query.error());
  const auto json = co_await OffLoop(exchange.loop(), pool, [&]() -> Result<std::string> {
    const auto listing = lister.page(target.path, *query);
    if (!listing) return fail(listing.error());
    return encode_listing(*listing);
  });
  if (!json) co_return co_await refuse_for(exchange, json.error());
  ResponseHead head(HttpStatus::kOk);
  head.add("Content-Type", kListingType).add("Cache-Control", "no-store").add("Vary", "Accept");
  co_await exchange.respond(head.add(kFolderHeader, "1"), *json);
}

}  // namespace

Task<> serve_folder(Exchange& exchange, const UrlTarget& target, FolderLister& lister,
                    WorkerPool& pool) {
  if (exchange.request().method == "POST") {
    return exchange.refuse(HttpStatus::kBadRequest, "this is a folder");
  }
  if (!target.ends_in_slash) return redirect_to_slash(exchange, target);
  return serve_json(exchange, target, lister, pool);
}

}  // namespace circus
