#pragma once

#include <unordered_map>

#include "client/mount/calls.h"
#include "client/mount/prefetchers.h"
#include "client/mount/whole_files.h"

namespace circus {

// Answers the kernel's requests about open files.
class FileCalls {
 public:
  FileCalls(Inodes& inodes, Calls& calls, Link& link, BlockSource& blocks, Prefetchers& prefetchers,
            WholeFiles& whole_files)
      : inodes_(inodes),
        calls_(calls),
        link_(link),
        blocks_(blocks),
        prefetchers_(prefetchers),
        whole_files_(whole_files) {}

  // Never waits for the server.
  void open(fuse_req_t request, fuse_ino_t number, fuse_file_info info);
  // Replies in full or with an error, since the kernel takes a short reply for the file's end.
  void read(fuse_req_t request, fuse_ino_t number, ByteRange range, uint64_t handle);
  void release(uint64_t handle);

 private:
  struct OpenFile {
    FilePtr file;
    StreamReadAhead read_ahead;
    bool wanted_whole = false;
    bool has_been_read = false;
  };
  struct Reading;

  void read_missing_parts(const CallPtr& call, const std::shared_ptr<Reading>& reading);

  Inodes& inodes_;
  Calls& calls_;
  Link& link_;
  BlockSource& blocks_;
  Prefetchers& prefetchers_;
  WholeFiles& whole_files_;
  std::unordered_map<uint64_t, OpenFile> open_files_;
  uint64_t last_handle_ = 0;
};

}  // namespace circus
