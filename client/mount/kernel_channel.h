#pragma once

#include <memory>
#include <string>

#include "client/mount/file_system.h"

namespace circus {

// What can be known to stand in the way of a mount before trying it.
Result<> check_mount_point(const MountOptions& options);

// A mounted file system's connection to the kernel. Destroying it unmounts.
class KernelChannel {
 public:
  // Passes requests on from the engine's loop, and stops the engine once it is unmounted.
  static Result<std::unique_ptr<KernelChannel>> mount(Engine& engine, FileSystem& file_system,
                                                      const MountOptions& options);
  KernelChannel(Engine& engine, fuse_session* session) : engine_(engine), session_(session) {}
  KernelChannel(const KernelChannel&) = delete;
  KernelChannel& operator=(const KernelChannel&) = delete;
  ~KernelChannel();

  // Takes no more requests. Those already taken can still be answered.
  void stop_listening() { engine_.watch(fuse_session_fd(session_), nullptr); }

 private:
  void take_requests();

  Engine& engine_;
  fuse_session* const session_;
  bool mounted_ = false;
  fuse_buf buffer_{};
};

}  // namespace circus
