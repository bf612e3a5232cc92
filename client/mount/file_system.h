#pragma once

#include <functional>

#include "client/mount/file_calls.h"
#include "client/mount/folder_calls.h"
#include "client/mount/mount_options.h"

namespace circus {

// All the parts of one mount. Every request of the kernel's and every decision is handled on the
// engine's thread, which never waits, so there is nothing to lock.
class FileSystem {
 public:
  FileSystem(Engine& engine, const MountOptions& options, const CacheFolder& folder,
             const std::vector<CacheFolder::Found>& found);

  // libfuse's table, for a session whose user data is a FileSystem.
  [[nodiscard]] static const fuse_lowlevel_ops& operations();

  // Finds out whether the URL can be mounted. `done` gets why not, if so.
  void probe(const std::function<void(std::optional<FetchError>)>& done);
  // Fails the open calls, and runs the engine until all that should be saved is. Required before
  // the session or this is destroyed.
  void close();

 private:
  static FileSystem& of(fuse_req_t request);
  void statfs(fuse_req_t request) const;

  Engine& engine_;
  const bool may_start_offline_;
  Link link_;
  BlockCache cache_;
  BlockSource blocks_{link_, cache_};
  Catalog catalog_;
  Prefetchers prefetchers_;
  WholeFiles whole_files_;
  Inodes inodes_;
  Calls calls_{link_};
  FolderCalls folders_{inodes_, calls_, catalog_, prefetchers_};
  FileCalls files_{inodes_, calls_, link_, blocks_, prefetchers_, whole_files_};
};

}  // namespace circus
