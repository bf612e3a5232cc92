#pragma once

#include <functional>
#include <string>

#include "client/fetch/stream_reader.h"
#include "client/mount/link_request.h"
#include "client/mount/remote_file.h"

namespace circus {

// What a setback's fault is when the file is no longer at the version that was asked for.
inline constexpr Fault kStaleFault = Fault::kKeepsChanging;

// One Want for one version of a file, and the stream that answers it.
class WantExchange {
 public:
  // The bytes are not verified yet.
  using OnBlock = std::function<void(BlockIndex, const Hash&, std::string)>;
  // There is no setback only if all that was wanted has come. It may destroy the exchange.
  using OnEnd = std::function<void(std::optional<Setback>)>;

  WantExchange(Link& link, FilePtr file, const Want& want, OnBlock on_block, OnEnd on_end);

  // After a Want for hashes only: by block.
  [[nodiscard]] std::vector<Hash> take_hash_list() { return reader_.take_hash_list(); }
  // Whether the server began with this version and then took back what it had said of it.
  [[nodiscard]] bool hashes_withdrawn() const;

 private:
  std::optional<Setback> take(std::string_view bytes, StallTimer& stall_timer);
  void add_payload(StreamReader::Payload payload);
  [[nodiscard]] std::optional<Setback> verdict(std::optional<Setback> setback) const;

  Link& link_;
  const FilePtr file_;
  OnBlock on_block_;
  StreamReader reader_;
  std::string block_;  // The one that is arriving.
  LinkRequest request_;
};

}  // namespace circus
