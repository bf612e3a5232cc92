#pragma once

#include <atomic>
#include <list>
#include <mutex>
#include <optional>
#include <vector>

#include "common/descriptor.h"
#include "common/loop/wakeup.h"
#include "proto/block_set.h"
#include "proto/frames.h"

namespace circus {

// What we offer to one swarm: the blocks of one file that matched the origin's hashes.
// The download adds to it while the peer server reads it. Thread-safe.
class Share {
 public:
  Share(Opening opening, Descriptor file);

  [[nodiscard]] const Opening& opening() const { return opening_; }
  [[nodiscard]] int file() const { return file_.get(); }

  void add(BlockIndex block, const Hash& hash);
  // Those of the run's first blocks that are on offer.
  [[nodiscard]] std::vector<Hash> hashes(BlockRun run) const;
  // From now on nothing is on offer, and the listeners' news ends.
  void withdraw();

  // One peer that follows our news, for as long as this lives.
  class Listener {
   public:
    Listener(Share& share, const Wakeup& wakeup);
    Listener(const Listener&) = delete;
    Listener& operator=(const Listener&) = delete;
    ~Listener();

    // What was added since the last call. Nothing once the share is withdrawn.
    [[nodiscard]] std::optional<std::vector<BlockRun>> take_news();

   private:
    friend Share;

    Share& share_;
    const Wakeup wakeup_;
    size_t told_ = 0;
    bool woken_ = false;
  };
  [[nodiscard]] size_t audience() const;

  void count_sent(uint64_t bytes) { sent_bytes_ += bytes; }
  [[nodiscard]] uint64_t sent_bytes() const { return sent_bytes_; }

 private:
  void wake_listeners();

  const Opening opening_;
  const Descriptor file_;
  std::atomic<uint64_t> sent_bytes_ = 0;

  mutable std::mutex mutex_;
  BlockSet offered_;
  std::vector<Hash> hashes_;
  std::vector<BlockIndex> added_;  // In order of time.
  std::list<Listener*> listeners_;
  bool withdrawn_ = false;
};

}  // namespace circus
