#pragma once

#include <map>
#include <string>

#include "client/mount/catalog.h"
#include "client/mount/mount_options.h"
#include "client/mount/whole_file.h"
#include "client/prefetch/file_walk.h"
#include "client/prefetch/folder_walk.h"
#include "client/prefetch/stream_read_ahead.h"
#include "client/prefetch/successor_graph.h"
#include "proto/cues.h"

namespace circus {

// Tells the prefetchers what programs do, and has what they name fetched.
class Prefetchers {
 public:
  static constexpr size_t kMaxWholeFiles = 8;

  Prefetchers(Link& link, BlockCache& cache, BlockSource& blocks, Catalog& catalog,
              const MountOptions& options);

  // A lookup waits for the folder's listing, and the last one had a subfolder of this name.
  void on_passing_through(const std::string& subfolder);
  void on_open_folder(pid_t thread, const std::string& path);
  void on_open_file(pid_t thread, const FilePtr& file, const Cues& cues);
  // The first read of an open file that the kernel could not answer itself.
  void on_first_read(const RemoteFile& file);
  void on_read(const FilePtr& file, StreamReadAhead& read_ahead, ByteRange range);
  void on_close(const RemoteFile& file, const StreamReadAhead& read_ahead);

  // Saves the graph, and stops the downloads.
  void close();
  [[nodiscard]] bool closed() const { return whole_files_.empty() && !saving_; }

 private:
  void learn(pid_t thread, const std::string& path);
  void fetch_successors(const std::string& path);
  void fetch_next_files(const std::string& path);
  // Returns the bytes that it asked for, or that were there.
  uint64_t fetch_start(const std::string& path, const ListingEntry& entry);
  void fetch_folders(const std::vector<std::string>& paths);
  void fetch_whole(const FilePtr& file, const Cues& cues);
  [[nodiscard]] std::vector<std::string> subfolders_of(const std::string& folder);
  void save_graph();

  Link& link_;
  BlockCache& cache_;
  BlockSource& blocks_;
  Catalog& catalog_;
  const PrefetchChoice choice_;

  size_t streams_ = 0;
  FolderWalk folder_walk_;
  FileWalk file_walk_;
  SuccessorGraph graph_;
  Timer save_timer_;
  bool graph_changed_ = false;
  bool saving_ = false;
  bool closing_ = false;
  Hotspot hotspot_;
  std::map<FileId, WholeFile> whole_files_;
};

}  // namespace circus
