#pragma once

#include <optional>
#include <string>
#include <vector>

#include "client/fetch/fault.h"
#include "client/fetch/http.h"
#include "client/fetch/ledger.h"
#include "client/fetch/plain_offer.h"
#include "proto/frames.h"

// What passes between the planner, which decides, and an exchange, which talks to a server.
namespace circus {

// One request about one file.
struct Ask {
  enum class Kind {
    kEverything,  // GET, and take the block stream or the plain file.
    kHead,        // HEAD, to learn where the redirects end and what kind of server is there.
    kLook,        // GET for the same purpose: cut a block stream.
    kWant,        // POST.
    kRange,       // GET the Want's one run of the local copy's blocks from any web server.
  };
  // What to do when a GET is answered with a whole plain file.
  enum class IfPlain {
    kRefuse,
    kLook,
    kLookIfResumable,  // Otherwise take it.
    kTake,             // In place of whatever the local copy held.
  };
  Kind kind = Kind::kEverything;
  std::string url;
  SourceId source = 0;
  std::optional<PeerAccess> peer;
  std::vector<std::string> headers;  // Besides those that its kind calls for.
  Want want;
  std::optional<Opening> opening;  // The version that the Want is for.

  IfPlain if_plain = IfPlain::kRefuse;
  std::optional<PlainOffer> plain;  // The file that the blocks at hand are from: take the rest.
  bool refuse_page = false;         // An HTML page is not the file.
  std::optional<std::string> media_type;  // That of an earlier attempt. Another is not the file.
  uint64_t least_bytes = 0;               // A body without a length that ends sooner was cut.
  bool may_widen = false;  // Stop taking a slow plain file if it is on offer in ranges.

  std::optional<Duration> patience;  // For the head, if that is less than the time-out.
  bool vouches = false;              // Its Hashes frames go into the ledger as they come.
  bool sample = false;               // Compare the blocks with those held, and store nothing.
};

// A whole file from a server that gave neither hashes nor a length.
struct PlainFile {
  uint64_t size_bytes = 0;
  std::optional<Hash> root;
};

// What came of an Ask, once all that arrived has been hashed and written.
struct Report {
  bool answered = false;
  bool stalled = false;                   // It was we who gave up.
  std::optional<std::string> circus_url;  // Where a block stream was on offer.
  std::optional<uint32_t> load;
  std::optional<Setback> setback;

  std::optional<Opening> opening;
  std::optional<Ending> ending;
  uint32_t good_blocks = 0;
  std::vector<BlockIndex> bad_blocks;
  std::vector<Hash> hash_list;

  std::optional<PlainOffer> offer;
  bool range_refused = false;  // The answer to a kRange was not that range of the expected file.
  bool started_over = false;   // The local copy was emptied for the offer.
  uint64_t plain_bytes = 0;
  std::optional<PlainFile> plain_file;
};

// Why a block stream did not end as complete; nothing if it did, or if the file changed.
[[nodiscard]] std::optional<Setback> setback_in(const Report& report);

}  // namespace circus
