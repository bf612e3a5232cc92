#pragma once

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>

#include <cstdint>
#include <memory>
#include <unordered_map>

#include "tools/bench/slow_disk/disk.h"

namespace circus {

// A read-only FUSE view of a folder's regular files and folders, all shown as root's. Reads of
// data take as long as the disk says, and everything else is answered at once.
// Serve it from one thread, so that reads reach the disk in the order that the kernel sent them.
class View {
 public:
  // Takes over `folder_fd`. The disk must outlive the last request.
  View(int folder_fd, Disk& disk);

  // For a session whose user data is a View.
  static fuse_lowlevel_ops operations();

 private:
  struct Node;

  void look_up(fuse_req_t request, fuse_ino_t parent, const char* name);
  void forget(fuse_req_t request, fuse_ino_t id, uint64_t lookups);
  void get_attributes(fuse_req_t request, fuse_ino_t id, fuse_file_info* file);
  void list(fuse_req_t request, fuse_ino_t id, size_t size_bytes, off_t cookie,
            fuse_file_info* file);
  void read(fuse_req_t request, fuse_ino_t id, size_t size_bytes, off_t offset_bytes,
            fuse_file_info* file);

  Disk& disk_;
  std::unordered_map<fuse_ino_t, std::shared_ptr<Node>> nodes_;
};

}  // namespace circus
