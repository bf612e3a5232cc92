#pragma once

#include <optional>
#include <string>
#include <vector>

#include "client/fetch/fault.h"
#include "proto/frames.h"

// What passes between the planner, which decides, and an exchange, which talks to a server.
namespace circus {

// One request about one file.
struct Ask {
  enum class Kind {
    kEverything,  // GET, and take the block stream or the plain file.
    kHead,        // HEAD, to learn where the redirects end and what kind of server is there.
    kLook,        // GET for the same purpose: cut a block stream, but take a plain file.
    kWant,        // POST.
  };
  Kind kind = Kind::kEverything;
  std::string url;
  bool accept_plain = false;
  Want want;
  std::optional<Opening> opening;  // The version that the Want is for.
};

// A whole file from a server that has no hashes.
struct PlainFile {
  uint64_t size_bytes = 0;
  std::optional<Hash> root;
  std::optional<FileTime> modified;
};

// What came of an Ask, once all that arrived has been hashed and written.
struct Report {
  bool answered = false;
  std::optional<std::string> circus_url;  // Where a block stream was on offer.
  std::optional<Setback> setback;

  std::optional<Opening> opening;
  std::optional<Ending> ending;
  uint32_t good_blocks = 0;
  std::vector<BlockIndex> bad_blocks;
  std::vector<Hash> hash_list;

  uint64_t plain_bytes = 0;
  std::optional<PlainFile> plain_file;
};

}  // namespace circus
