#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "client/fetch/report.h"
#include "client/fetch/status.h"

// Fetching the missing blocks of a known file by many requests, from one source or several.
namespace circus {

// Takes one line for the user about a wait, a retry or a repair.
using Notify = std::function<void(const std::string&)>;

struct Mirror {
  SourceId id = 0;
  std::string url;

  // Without any password, and safe to print.
  [[nodiscard]] std::string shown() const;
};

// What to gather. The local copy has been prepared for it.
struct Gather {
  // The server whose word counts, at the URL where its redirects ended. It has one of these two.
  Mirror origin;
  std::optional<Opening> opening;
  std::optional<PlainOffer> plain;

  std::optional<Hash> root;  // If it is known.
  std::vector<Mirror> mirrors;
};

struct Gathered {
  // The origin's trouble, if it had any, with the good blocks of all sources. A gathering that was
  // not stopped and has not filled the ledger must report some.
  Report report;
  std::vector<SourceId> dropped;  // Mirrors that are not worth asking again.
};

// Carries out a Gather. Destroy it only when finished().
class Gatherer {
 public:
  virtual ~Gatherer() = default;

  // Called from the loop after each piece of the local copy's work, and whenever it asks for that.
  virtual void advance() = 0;
  // Stops receiving. What has arrived is still stored.
  virtual void stop() = 0;
  [[nodiscard]] virtual bool finished() const = 0;
  // Call once, when finished.
  [[nodiscard]] virtual Gathered take_outcome() = 0;

  // Of file data so far, from servers and from peers.
  [[nodiscard]] virtual uint64_t origin_bytes() const = 0;
  [[nodiscard]] virtual uint64_t peer_bytes() const { return 0; }
  // Adds what only it knows.
  virtual void describe(DownloadStatus& status) const = 0;
};

}  // namespace circus
