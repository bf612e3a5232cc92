#pragma once

#include <map>

#include "client/mount/whole_file.h"
#include "client/swarm/hotspot.h"
#include "proto/cues.h"

namespace circus {

// Carries out .WholeFile and .Hotspot: chooses how each such file is fetched, and holds the
// downloads. Destroy it only when idle().
class WholeFiles {
 public:
  // Further files are fetched block by block.
  static constexpr size_t kMaxDownloads = 8;

  WholeFiles(Link& link, BlockCache& cache, BlockSource& blocks, const Hotspot::Options& peers)
      : link_(link), cache_(cache), blocks_(blocks), hotspot_(link.engine(), peers) {}

  // Does nothing without one of the two cues.
  void on_open(const FilePtr& file, const Cues& cues);

  void cancel_all();
  [[nodiscard]] bool idle() const { return downloads_.empty(); }

 private:
  Link& link_;
  BlockCache& cache_;
  BlockSource& blocks_;
  Hotspot hotspot_;
  std::map<FileId, WholeFile> downloads_;
};

}  // namespace circus
