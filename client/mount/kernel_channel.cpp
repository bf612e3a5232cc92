#include "client/mount/kernel_channel.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <sys/uio.h>

#include <cstdlib>
#include <filesystem>
#include <utility>

#include "proto/text.h"

namespace circus {
namespace {

constexpr const char* kFuseDevice = "/dev/fuse";
// Then the network has a turn.
constexpr int kMaxRequestsPerTurn = 32;

bool lies_within(const std::string& path, const std::string& folder) {
  std::error_code ignored;
  const std::string real = std::filesystem::weakly_canonical(path, ignored) / "";
  return real.starts_with((std::filesystem::weakly_canonical(folder, ignored) / "").native());
}

// Unless it is told otherwise, the kernel makes each lookup in a folder wait for the one before,
// past any deadline or signal. libfuse before 3.17 cannot tell it, so the flag is added to the
// first reply, which is the one to FUSE_INIT.
ssize_t write_reply(int fd, iovec* parts, int count, void*) {
  static bool is_first = true;
  if (std::exchange(is_first, false) && count == 2 &&
      parts[1].iov_len >= FUSE_COMPAT_22_INIT_OUT_SIZE) {
    static_cast<fuse_init_out*>(parts[1].iov_base)->flags |= FUSE_PARALLEL_DIROPS;
  }
  return writev(fd, parts, count);
}

ssize_t read_request(int fd, void* buffer, size_t size, void*) { return read(fd, buffer, size); }

std::string option_list(const MountOptions& options) {
  char* list = nullptr;
  for (const std::string& option : options.kernel_options) fuse_opt_add_opt(&list, option.c_str());
  fuse_opt_add_opt(&list, "ro,subtype=circus");
  fuse_opt_add_opt_escaped(&list, ("fsname=" + options.source).c_str());
  const std::unique_ptr<char, decltype(&std::free)> owned(list, &std::free);
  return list != nullptr ? list : "ro";
}

}  // namespace

Result<> check_mount_point(const MountOptions& options) {
  const std::string shown = printable(options.mount_point);
  const Descriptor folder(open(options.mount_point.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!folder && errno == ENOTCONN) {
    return fail("an earlier mount on " + shown + " has ended; clear it with: fusermount3 -u " +
                shown);
  }
  if (!folder) return fail_errno("mount on", options.mount_point);
  if (lies_within(options.cache_folder, options.mount_point)) {
    return fail("the cache folder would be hidden under " + shown +
                "; name another with --cache-dir");
  }
  if (const Descriptor device(open(kFuseDevice, O_RDWR | O_CLOEXEC)); !device) {
    const bool absent = errno == ENOENT || errno == ENODEV || errno == ENXIO;
    return fail(fail_errno("open", kFuseDevice).value().message +
                (absent ? "; run 'modprobe fuse', or give the container --device /dev/fuse"
                        : "; this user needs to be able to read and write it"));
  }
  return {};
}

Result<std::unique_ptr<KernelChannel>> KernelChannel::mount(Engine& engine, FileSystem& file_system,
                                                            const MountOptions& options) {
  std::string program = "circus-mount";
  std::string list = "-o" + option_list(options);
  std::array<char*, 3> arguments = {program.data(), list.data(), nullptr};
  fuse_args args = FUSE_ARGS_INIT(2, arguments.data());
  fuse_session* const session =
      fuse_session_new(&args, &FileSystem::operations(), sizeof(fuse_lowlevel_ops), &file_system);
  fuse_opt_free_args(&args);
  // In both cases libfuse has printed why.
  if (session == nullptr) return fail("cannot start a FUSE session");
  auto channel = std::make_unique<KernelChannel>(engine, session);
  channel->mounted_ = fuse_session_mount(session, options.mount_point.c_str()) == 0;
  if (!channel->mounted_) return fail("cannot mount on " + printable(options.mount_point));

  const int fd = fuse_session_fd(session);
  const fuse_custom_io io{.writev = write_reply, .read = read_request};
  if (const int code = fuse_session_custom_io(session, &io, fd); code != 0) {
    return fail_errno("start", "a FUSE session", -code);
  }
  fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
  engine.watch(fd, [self = channel.get()] { self->take_requests(); });
  return channel;
}

KernelChannel::~KernelChannel() {
  stop_listening();
  if (mounted_) fuse_session_unmount(session_);
  fuse_session_destroy(session_);
  std::free(buffer_.mem);
}

void KernelChannel::take_requests() {
  for (int taken = 0; taken < kMaxRequestsPerTurn; ++taken) {
    const int size = fuse_session_receive_buf(session_, &buffer_);
    if (size == -EAGAIN || size == -EINTR) return;
    if (size <= 0) return engine_.stop();
    fuse_session_process_buf(session_, &buffer_);
  }
}

}  // namespace circus
