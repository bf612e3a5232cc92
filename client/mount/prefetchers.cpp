#include "client/mount/prefetchers.h"

#include <fmt/core.h>
#include <unistd.h>

#include "client/mount/messages.h"
#include "client/prefetch/paths.h"
#include "common/units.h"

namespace circus {
namespace {

// Of a file that is only expected to be read.
constexpr uint64_t kStartBytes = 512 * kKiB;
// One block of a very large file is too much to fetch on a guess.
constexpr uint64_t kMaxGuessedBlockBytes = 4 * kMiB;
// What is fetched ahead may fill this part of the cache.
constexpr uint64_t kAheadDivisor = 2;
// For so little, a download's extra round trips cost more than its order saves.
constexpr uint64_t kMinDownloadBytes = 2 * kMiB;
constexpr ptrdiff_t kMaxEntriesToScan = 1024;
constexpr Duration kGraphSaveDelay = 30s;

bool has_blocks(const ListingEntry& entry) {
  return !entry.is_folder && entry.size > 0 && entry.size <= kMaxFileBytes;
}

SuccessorGraph load_graph(const CacheFolder& folder) {
  const auto bytes = folder.read_graph();
  if (!bytes) return {};
  auto graph = SuccessorGraph::decode(*bytes);
  if (graph) return std::move(*graph);
  say("starting without what earlier mounts learnt: " + graph.error());
  return {};
}

}  // namespace

Prefetchers::Prefetchers(Link& link, BlockCache& cache, BlockSource& blocks, Catalog& catalog,
                         const MountOptions& options)
    : link_(link),
      cache_(cache),
      blocks_(blocks),
      catalog_(catalog),
      choice_(options.prefetch),
      folder_walk_([this](const std::string& folder) { return subfolders_of(folder); }),
      graph_(choice_.graph ? load_graph(cache.folder()) : SuccessorGraph()),
      save_timer_(link.engine(), [this] { save_graph(); }),
      hotspot_(link.engine(), options.peers) {
  catalog_.on_listed = [this](const std::string& folder) {
    fetch_folders(folder_walk_.on_listed(folder, Clock::now()));
  };
}

void Prefetchers::on_passing_through(const std::string& subfolder) {
  // The program is about to wait for this one too, and it is likely to be the longer of the two.
  if (choice_.folders) catalog_.refresh(subfolder, kEveryName, Urgency::kDemand);
}

void Prefetchers::on_open_folder(pid_t thread, const std::string& path) {
  learn(thread, path + "/");
  fetch_successors(path + "/");
  if (!choice_.folders) return;
  fetch_folders(folder_walk_.on_open(path, Clock::now()));
  const PagePtr page = catalog_.known(path, kEveryName);
  if (page && page->fresh()) fetch_folders(folder_walk_.on_listed(path, Clock::now()));
}

void Prefetchers::on_open_file(pid_t thread, const FilePtr& file, const Cues& cues) {
  learn(thread, file->path);
  if (cues.whole_file || cues.hotspot) fetch_whole(file, cues);
}

void Prefetchers::on_first_read(const RemoteFile& file) {
  fetch_successors(file.path);
  if (choice_.folders) fetch_next_files(file.path);
}

void Prefetchers::on_read(const FilePtr& file, StreamReadAhead& read_ahead, ByteRange range) {
  if (!choice_.read_ahead) return;
  const uint64_t max_bytes =
      std::min(link_.window().read_ahead_bytes(),
               cache_.budget_bytes() / kAheadDivisor / std::max<size_t>(streams_, 1));
  streams_ -= read_ahead.streams();
  const BlockRun ahead = read_ahead.on_read(range, max_bytes);
  streams_ += read_ahead.streams();
  // In a cache with no room for it, a block ahead would only push out the one being read.
  if (file->geometry().block_bytes() < cache_.budget_bytes() / kAheadDivisor) {
    blocks_.prefetch(file, ahead);
  }
}

void Prefetchers::on_close(const RemoteFile& file, const StreamReadAhead& read_ahead) {
  streams_ -= read_ahead.streams();
  if (read_ahead.streams() > 0) blocks_.withdraw(file.id);
}

void Prefetchers::learn(pid_t thread, const std::string& path) {
  if (!choice_.graph) return;
  // The kernel gives 0 for a process in a namespace that is hidden from ours.
  const pid_t group = thread == 0 ? 0 : getpgid(thread);
  graph_.on_open({static_cast<uint32_t>(thread), static_cast<uint32_t>(group)}, path);
  graph_changed_ = true;
  if (!save_timer_.running()) save_timer_.start(kGraphSaveDelay);
}

void Prefetchers::fetch_successors(const std::string& path) {
  if (!choice_.graph || link_.lost_since()) return;
  for (const std::string& next : graph_.guess(path)) {
    // The kernel will look up each name on the way. A folder's path ends in an empty one.
    for (std::string step = next; !step.empty(); step = parent_path(step)) {
      catalog_.refresh(parent_path(step), last_name(step), Urgency::kPrefetch);
    }
    if (next.ends_with('/')) continue;
    const auto fetch_file = [this, next](const tl::expected<PagePtr, Setback>& page) {
      const ListingEntry* const entry = page ? (*page)->find(last_name(next)) : nullptr;
      if (entry != nullptr && has_blocks(*entry)) fetch_start(next, *entry);
    };
    if (PagePtr page = catalog_.known(parent_path(next), last_name(next))) {
      fetch_file(page);
    } else {
      catalog_.fetch(parent_path(next), last_name(next), Urgency::kPrefetch, fetch_file);
    }
  }
}

void Prefetchers::fetch_next_files(const std::string& path) {
  const std::string folder = parent_path(path);
  const PagePtr page = catalog_.known(folder, last_name(path));
  const ListingEntry* const entry = page ? page->find(last_name(path)) : nullptr;
  if (entry == nullptr) return;
  const ListingEntry* const first = page->listing.entries.data();
  const ListingEntry* const end = first + page->listing.entries.size();

  const ListingEntry* previous = entry;
  while (previous != first && entry - previous < kMaxEntriesToScan) {
    if (has_blocks(*--previous)) break;
  }
  const bool has_previous = previous != entry && has_blocks(*previous);
  size_t lead = file_walk_.on_read(folder, has_previous ? previous->name : "", entry->name);

  const uint64_t max_bytes =
      std::min(link_.window().read_ahead_bytes(), cache_.budget_bytes() / kAheadDivisor / 2);
  uint64_t bytes = 0;
  for (const ListingEntry* next = entry + 1;
       next != end && next - entry < kMaxEntriesToScan && lead > 0 && bytes < max_bytes; ++next) {
    if (!has_blocks(*next)) continue;
    bytes += fetch_start(child_path(folder, next->name), *next);
    --lead;
  }
}

uint64_t Prefetchers::fetch_start(const std::string& path, const ListingEntry& entry) {
  const FilePtr file = remote_file(link_, path, entry);
  const Geometry& geometry = file->geometry();
  if (geometry.block_bytes() > kMaxGuessedBlockBytes) return 0;
  const BlockRun start = prefix(geometry.all(), geometry.blocks_for(kStartBytes));
  blocks_.prefetch(file, start);
  return geometry.range_of(start).size;
}

void Prefetchers::fetch_folders(const std::vector<std::string>& paths) {
  for (const std::string& path : paths) {
    catalog_.refresh(path, kEveryName, Urgency::kPrefetch);
    const PagePtr page = catalog_.known(path, kEveryName);
    if (page && page->fresh()) fetch_folders(folder_walk_.on_listed(path, Clock::now()));
  }
}

std::vector<std::string> Prefetchers::subfolders_of(const std::string& folder) {
  std::vector<std::string> paths;
  const PagePtr page = catalog_.known(folder, kFirstName);
  if (!page) return paths;
  for (const ListingEntry& entry : page->listing.entries) {
    // A link may lead back up.
    if (entry.is_folder && !entry.is_link) paths.push_back(child_path(folder, entry.name));
  }
  return paths;
}

void Prefetchers::fetch_whole(const FilePtr& file, const Cues& cues) {
  const Geometry& geometry = file->geometry();
  if (whole_files_.contains(file->id) || blocks_.has(*file, geometry.all())) return;
  // It is there twice while it arrives: in the scratch file and as blocks.
  const uint64_t needed_bytes = 2 * (geometry.file_bytes() + cache_.lent_bytes());
  if (needed_bytes > cache_.budget_bytes()) {
    return say(fmt::format("fetching {} only as it is read: all of it needs a cache of {}",
                           file->path, format_bytes(needed_bytes)));
  }
  if (whole_files_.size() == kMaxWholeFiles ||
      geometry.file_bytes() < (cues.hotspot ? Hotspot::kMinSwarmBytes : kMinDownloadBytes)) {
    return blocks_.prefetch(file, geometry.all());
  }
  DownloadOptions options{.stall_timeout = link_.timeout()};
  options.tells_of_leftovers = false;  // They are just the cached blocks.
  options.headers.push_back(link_.affinity_header());
  if (cues.hotspot) options = hotspot_.with_peers(std::move(options));
  whole_files_.try_emplace(file->id, link_, cache_, blocks_, file, options,
                           [this, id = file->id] { whole_files_.erase(id); });
}

void Prefetchers::save_graph() {
  if (saving_ || !std::exchange(graph_changed_, false)) return;
  saving_ = true;
  link_.engine().offload(
      [this, bytes = graph_.encode()] { return cache_.folder().write_graph(bytes); },
      [this](const Result<>& saved) {
        if (!saved) say(saved.error().message);
        saving_ = false;
        if (closing_) save_graph();
      });
}

void Prefetchers::close() {
  closing_ = true;
  save_graph();
  for (auto& [id, download] : whole_files_) download.cancel();
}

}  // namespace circus
