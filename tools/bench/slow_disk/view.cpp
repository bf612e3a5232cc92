#include "tools/bench/slow_disk/view.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <vector>

namespace circus {
namespace {

// How long a change in the backing folder may go unseen.
constexpr double kAttributeSeconds = 1;
// The kernel's default of 12 would keep most read-ahead out of the elevator's sight.
constexpr unsigned kMaxQueuedReads = 1024;
constexpr size_t kLongestReadBytes = size_t{1} << 20;

bool stat_as_roots(int fd, struct stat& status) {
  if (fstat(fd, &status) != 0) return false;
  status.st_uid = 0;
  status.st_gid = 0;
  return true;
}

bool is_hole(int fd, size_t size_bytes, off_t offset_bytes) {
  const off_t end = offset_bytes + static_cast<off_t>(size_bytes);
  const off_t data = lseek(fd, offset_bytes, SEEK_DATA);
  return data < 0 ? errno == ENXIO && lseek(fd, 0, SEEK_END) >= end : data >= end;
}

void reply_with_data(fuse_req_t request, int fd, size_t size_bytes, off_t offset_bytes) {
  // Reading a hole fills the page cache with zeros, which takes the processor for milliseconds. A
  // real disk would leave it to the programs that are being measured.
  static const std::vector<char> zeros(kLongestReadBytes);
  if (size_bytes <= zeros.size() && is_hole(fd, size_bytes, offset_bytes)) {
    fuse_reply_buf(request, zeros.data(), size_bytes);
    return;
  }
  fuse_bufvec data{.count = 1};
  data.buf[0] = {
      .size = size_bytes,
      .flags = static_cast<fuse_buf_flags>(FUSE_BUF_IS_FD | FUSE_BUF_FD_SEEK | FUSE_BUF_FD_RETRY),
      .fd = fd,
      .pos = offset_bytes};
  fuse_reply_data(request, &data, FUSE_BUF_NO_SPLICE);
}

// Turns a member function of View into a libfuse callback.
template <auto Method, typename... Arguments>
void dispatch(fuse_req_t request, Arguments... arguments) {
  (static_cast<View*>(fuse_req_userdata(request))->*Method)(request, arguments...);
}

}  // namespace

struct View::Node {
  explicit Node(int owned_fd) : fd(owned_fd) {}
  Node(const Node&) = delete;
  Node& operator=(const Node&) = delete;
  ~Node() { close(fd); }

  int fd;
  uint64_t lookups = 0;
};

View::View(int folder_fd, Disk& disk) : disk_(disk) {
  nodes_[FUSE_ROOT_ID] = std::make_shared<Node>(folder_fd);
}

fuse_lowlevel_ops View::operations() {
  fuse_lowlevel_ops callbacks{};
  callbacks.init = [](void*, fuse_conn_info* connection) {
    connection->max_background = kMaxQueuedReads;
    connection->congestion_threshold = kMaxQueuedReads;
  };
  callbacks.open = [](fuse_req_t request, fuse_ino_t, fuse_file_info* file) {
    file->keep_cache = 1;
    fuse_reply_open(request, file);
  };
  callbacks.lookup = dispatch<&View::look_up>;
  callbacks.forget = dispatch<&View::forget>;
  callbacks.getattr = dispatch<&View::get_attributes>;
  callbacks.readdir = dispatch<&View::list>;
  callbacks.read = dispatch<&View::read>;
  return callbacks;
}

void View::look_up(fuse_req_t request, fuse_ino_t parent, const char* name) {
  const int parent_fd = nodes_.at(parent)->fd;
  fuse_entry_param entry{.attr_timeout = kAttributeSeconds, .entry_timeout = kAttributeSeconds};
  if (fstatat(parent_fd, name, &entry.attr, AT_SYMLINK_NOFOLLOW) != 0 ||
      !(S_ISREG(entry.attr.st_mode) || S_ISDIR(entry.attr.st_mode))) {
    fuse_reply_err(request, ENOENT);
    return;
  }
  const int fd = openat(parent_fd, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
  if (fd < 0) {
    fuse_reply_err(request, errno);
    return;
  }
  const auto opened = std::make_shared<Node>(fd);
  if (!stat_as_roots(fd, entry.attr)) {
    fuse_reply_err(request, errno);
    return;
  }
  entry.ino = entry.attr.st_ino + FUSE_ROOT_ID;
  ++nodes_.try_emplace(entry.ino, opened).first->second->lookups;
  fuse_reply_entry(request, &entry);
}

void View::forget(fuse_req_t request, fuse_ino_t id, uint64_t lookups) {
  Node& node = *nodes_.at(id);
  node.lookups -= lookups;
  if (node.lookups == 0) nodes_.erase(id);
  fuse_reply_none(request);
}

void View::get_attributes(fuse_req_t request, fuse_ino_t id, fuse_file_info* /*file*/) {
  struct stat status{};
  if (stat_as_roots(nodes_.at(id)->fd, status)) {
    fuse_reply_attr(request, &status, kAttributeSeconds);
  } else {
    fuse_reply_err(request, errno);
  }
}

void View::list(fuse_req_t request, fuse_ino_t id, size_t size_bytes, off_t cookie,
                fuse_file_info* /*file*/) {
  DIR* folder = fdopendir(openat(nodes_.at(id)->fd, ".", O_RDONLY | O_CLOEXEC));
  if (folder == nullptr) {
    fuse_reply_err(request, EIO);
    return;
  }
  seekdir(folder, cookie);
  std::vector<char> reply(size_bytes);
  size_t used_bytes = 0;
  while (const dirent* entry = readdir(folder)) {
    if (entry->d_type != DT_REG && entry->d_type != DT_DIR && entry->d_type != DT_UNKNOWN) continue;
    struct stat status{};
    status.st_ino = entry->d_ino;
    status.st_mode = DTTOIF(entry->d_type);
    const size_t room_bytes = size_bytes - used_bytes;
    const size_t entry_bytes = fuse_add_direntry(request, reply.data() + used_bytes, room_bytes,
                                                 entry->d_name, &status, entry->d_off);
    if (entry_bytes > room_bytes) break;
    used_bytes += entry_bytes;
  }
  closedir(folder);
  fuse_reply_buf(request, reply.data(), used_bytes);
}

void View::read(fuse_req_t request, fuse_ino_t id, size_t size_bytes, off_t offset_bytes,
                fuse_file_info* /*file*/) {
  const std::shared_ptr<Node>& node = nodes_.at(id);
  struct stat status{};
  if (fstat(node->fd, &status) != 0) {
    fuse_reply_err(request, errno);
    return;
  }
  const size_t present_bytes =
      std::min<size_t>(size_bytes, std::max<off_t>(status.st_size - offset_bytes, 0));
  disk_.read({id, static_cast<uint64_t>(offset_bytes)}, present_bytes,
             [=] { reply_with_data(request, node->fd, size_bytes, offset_bytes); });
}

}  // namespace circus
