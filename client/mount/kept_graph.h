#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "client/fetch/engine.h"
#include "client/mount/cache_folder.h"
#include "client/prefetch/successor_graph.h"

namespace circus {

// A successor graph that starts from the cache folder's, and is saved there soon after it changes.
// It must outlive the engine's jobs.
class KeptGraph {
 public:
  // Blocks while it loads.
  KeptGraph(Engine& engine, const CacheFolder& folder);

  void on_open(pid_t thread, const std::string& path);
  [[nodiscard]] std::vector<std::string> guess(const std::string& path) {
    return graph_.guess(path);
  }

  // Has all that is unsaved saved now, by jobs of the engine.
  void close();

 private:
  void save();

  Engine& engine_;
  const CacheFolder& folder_;
  SuccessorGraph graph_;
  Timer save_timer_{engine_, [this] { save(); }};
  bool changed_ = false;
  bool saving_ = false;
  bool overdue_ = false;  // It was to be saved again while it was being saved.
};

}  // namespace circus
