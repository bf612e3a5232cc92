#pragma once

#include <functional>
#include <list>
#include <map>
#include <set>
#include <vector>

#include "client/mount/block_cache.h"
#include "client/mount/want_exchange.h"

namespace circus {

// Files' verified bytes, from the cache or else from the server. It tries once; whoever waits
// decides whether to ask again. It must outlive the engine's jobs.
class BlockSource {
 public:
  // How long a reader waits for a whole-file download to come to its block.
  static constexpr Duration kPatienceWithDownload = 2s;

  using Done = std::function<void(tl::expected<BlockPart, Setback>)>;

  BlockSource(Link& link, BlockCache& cache) : link_(link), cache_(cache) {}

  // The range counts from the block's start. Only a `patient` reader waits for a download that is
  // under way. May call `done` before it returns.
  void read(const FilePtr& file, BlockIndex block, ByteRange range, bool patient, Done done);
  void prefetch(const FilePtr& file, BlockRun blocks);
  // Drops the file's prefetches that have not been asked for yet.
  void withdraw(const FileId& file);
  [[nodiscard]] bool has(const RemoteFile& file, BlockRun blocks) const;

  // Between these two a download brings the file's blocks, through deliver().
  void begin_download(const FilePtr& file);
  void end_download(const FileId& file);
  void deliver(const BlockKey& key, std::string verified_bytes);

  void start(const BlockBatch& batch);
  // Cuts every request. Those who wait are not called.
  void close();

  // The server no longer has this version.
  std::function<void(const RemoteFile&)> on_stale = [](const RemoteFile&) {};
  // The server has found that this version's content is not what it was.
  std::function<void(const RemoteFile&)> on_hashes_withdrawn = [](const RemoteFile&) {};

 private:
  struct Reader {
    ByteRange range;
    Done done;
  };
  struct Awaited {
    FilePtr file;
    Instant since;
    std::vector<Reader> readers;
  };
  struct Batch {
    FilePtr file;
    std::set<BlockIndex> due;
    std::optional<WantExchange> exchange;
  };

  void await(const FilePtr& file, BlockIndex block, Reader reader, bool patient);
  void want(const FilePtr& file, BlockIndex block, Urgency urgency);
  void demand_overdue();
  void verify(const FilePtr& file, BlockIndex block, const Hash& hash, std::string bytes);
  void end_batch(std::list<Batch>::iterator batch, const std::optional<Setback>& setback);
  void settle(const BlockKey& key);
  void fail_block(const BlockKey& key, const Setback& setback);

  Link& link_;
  BlockCache& cache_;
  std::map<FileId, FilePtr> wanted_files_;  // Those with blocks in the request table.
  std::map<BlockKey, Awaited> awaited_;
  std::list<Batch> batches_;
  std::map<BlockKey, int> damage_counts_;
  std::set<FileId> downloading_;
  Timer overdue_timer_{link_.engine(), [this] { demand_overdue(); }};
};

}  // namespace circus
