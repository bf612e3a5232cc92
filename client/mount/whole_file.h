#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <set>

#include "client/fetch/download.h"
#include "client/mount/block_source.h"
#include "client/mount/scratch_sink.h"

namespace circus {

// Brings all of a file into the cache, by a download in the server's order or from peers. A
// download follows a file to its next version, so each block that it writes is held back until the
// server has given that block's hash for the version that is open.
class WholeFile {
 public:
  // `on_done` may destroy it. Nothing else may.
  WholeFile(Link& link, BlockCache& cache, BlockSource& blocks, FilePtr file,
            const DownloadOptions& options, std::function<void()> on_done);

  void cancel();

 private:
  void advance();
  void ask_for_hashes();
  void adopt_next();
  void give_up(const std::string& cause);

  Link& link_;
  BlockCache& cache_;
  BlockSource& blocks_;
  const FilePtr file_;
  std::function<void()> on_done_;
  const std::shared_ptr<Scratch> scratch_;
  Timer timer_;
  std::optional<Download> download_;
  std::optional<WantExchange> hashes_;
  std::deque<std::pair<BlockIndex, Hash>> to_adopt_;
  size_t adopting_ = 0;
  bool cancelled_ = false;
};

}  // namespace circus
