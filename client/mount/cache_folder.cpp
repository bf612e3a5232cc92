#include "client/mount/cache_folder.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <thread>

#include "common/file_io.h"
#include "proto/text.h"
#include "proto/wire.h"

namespace circus {
namespace {

// All that a mount writes or deletes is below this, whatever else the user keeps beside it.
constexpr std::string_view kOwnFolder = "circus-cache";
// Tells backup programs to leave the folder out.
constexpr std::string_view kCacheTag = "Signature: 8a477f597d28d172789f06886806bc55\n";

constexpr std::string_view kBlockMagic = "CIRCUSMB";
constexpr uint32_t kBlockFormat = 1;
constexpr uint64_t kBlockHeaderBytes = 16;
constexpr uint64_t kCheckedBytes = 16 * kKiB;  // What one checksum covers.
constexpr uint64_t kChecksumBytes = 4;
constexpr uint64_t kDiskUnitBytes = 4 * kKiB;
constexpr size_t kMaxGraphBytes = 512 * kMiB;
constexpr Duration kLockRetry = 20ms;

uint64_t units_in(uint64_t bytes, uint64_t unit) { return (bytes + unit - 1) / unit; }

uint64_t data_offset(uint64_t block_bytes) {
  return kBlockHeaderBytes + kChecksumBytes * units_in(block_bytes, kCheckedBytes);
}

std::string_view bytes_of(const FileId& file) {
  return {reinterpret_cast<const char*>(file.data()), file.size()};
}

// For a part of a block that starts at `offset`, a multiple of kCheckedBytes.
std::string checksums(const BlockKey& key, uint32_t block_bytes, uint64_t offset,
                      std::string_view part) {
  WireWriter sums;
  for (size_t start = 0; start < part.size(); start += kCheckedBytes) {
    WireWriter place;
    place.raw(bytes_of(key.file)).integer(key.index).integer(block_bytes);
    place.integer(static_cast<uint32_t>(offset + start));
    sums.integer(crc32_of(part.substr(start, kCheckedBytes), crc32_of(place.bytes())));
  }
  return sums.take();
}

std::optional<BlockKey> key_named(std::string_view name) {
  const auto parts = split(name, '-');
  const auto file = from_hex(parts.front());
  const auto index = parse_decimal(parts.back());
  BlockKey key;
  if (parts.size() != 2 || !file || file->size() != key.file.size() || !index ||
      *index >= kMaxBlockCount) {
    return std::nullopt;
  }
  std::ranges::copy(*file, key.file.begin());
  key.index = static_cast<BlockIndex>(*index);
  return key;
}

Result<> write_pieces(const std::string& path, std::string_view head, std::string_view rest) {
  const Descriptor file(
      ::open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600));
  if (!file) return fail_errno("create", path);
  auto written = write_at(file.get(), head, 0, path);
  if (written) written = write_at(file.get(), rest, head.size(), path);
  if (!written) unlink(path.c_str());
  return written;
}

Result<std::string> read_exactly(int fd, ByteRange range, const std::string& path) {
  std::string bytes(range.size, '\0');
  const auto count = read_at(fd, bytes, range.offset, path);
  if (!count) return fail(count.error());
  if (*count < range.size) return fail(printable(path) + " is cut short");
  return bytes;
}

}  // namespace

Result<CacheFolder> CacheFolder::open(const std::string& path, Duration patience) {
  std::error_code error;
  std::filesystem::create_directories(path, error);
  const std::string own = std::filesystem::path(path) / kOwnFolder;
  if (error || (mkdir(own.c_str(), 0700) != 0 && errno != EEXIST)) {
    return fail_errno("create the cache folder", path, error ? error.value() : errno);
  }
  Descriptor lock(::open(own.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  struct stat status{};
  if (!lock || fstat(lock.get(), &status) != 0) return fail_errno("open the cache folder", own);
  // Whoever can write there decides what the mount shows.
  if (status.st_uid != geteuid()) {
    return fail("the cache folder " + printable(own) + " belongs to another user", EACCES);
  }
  // A mount that was just unmounted still has it while it writes its last blocks.
  for (const Instant limit = Clock::now() + patience; flock(lock.get(), LOCK_EX | LOCK_NB) != 0;) {
    if (errno != EWOULDBLOCK) return fail_errno("lock the cache folder", own);
    if (Clock::now() >= limit) {
      return fail("another circus-mount is using the cache folder " + printable(path) +
                      "; give this one its own with --cache-dir",
                  EWOULDBLOCK);
    }
    std::this_thread::sleep_for(kLockRetry);
  }
  // A full disk is no reason to refuse: blocks are then kept in memory.
  const auto tagged = write_pieces(own + "/CACHEDIR.TAG", kCacheTag, "");
  if (!tagged && tagged.error().code != ENOSPC && tagged.error().code != EDQUOT) {
    return fail(tagged.error());
  }
  return CacheFolder(own, std::move(lock));
}

uint32_t CacheFolder::disk_bytes(size_t block_bytes) {
  return static_cast<uint32_t>(kDiskUnitBytes *
                               units_in(data_offset(block_bytes) + block_bytes, kDiskUnitBytes));
}

std::string CacheFolder::path_of(const BlockKey& key) const {
  return fmt::format("{}/{:02x}/{}-{}", path_, (key.file[0] + key.index / 1024) % 256,
                     to_hex(bytes_of(key.file)), key.index);
}

Result<std::vector<CacheFolder::Found>> CacheFolder::survey() const {
  std::vector<std::pair<std::pair<int64_t, int64_t>, Found>> dated;
  std::error_code error;
  for (std::filesystem::recursive_directory_iterator at(path_, error), end; !error && at != end;
       at.increment(error)) {
    const std::string& path = at->path().native();
    const auto key = key_named(at->path().filename().native());
    struct stat status{};
    if (!key || path != path_of(*key) || lstat(path.c_str(), &status) != 0) {
      continue;
    }
    const uint64_t units = units_in(std::min<uint64_t>(status.st_size, kGiB), kDiskUnitBytes);
    dated.push_back({{status.st_mtim.tv_sec, status.st_mtim.tv_nsec},
                     {*key, static_cast<uint32_t>(units * kDiskUnitBytes)}});
  }
  if (error) return fail_errno("read the cache folder", path_, error.value());
  std::ranges::sort(dated, {}, [](const auto& each) { return each.first; });
  std::vector<Found> found;
  found.reserve(dated.size());
  for (const auto& each : dated) found.push_back(each.second);
  return found;
}

Result<> CacheFolder::write(const BlockKey& key, std::string_view bytes) const {
  const auto size = static_cast<uint32_t>(bytes.size());
  WireWriter head;
  head.raw(kBlockMagic).integer(kBlockFormat).integer(size).raw(checksums(key, size, 0, bytes));
  const std::string path = path_of(key);
  auto written = write_pieces(path, head.bytes(), bytes);
  if (written || written.error().code != ENOENT) return written;
  mkdir(path.substr(0, path.rfind('/')).c_str(), 0700);
  return write_pieces(path, head.bytes(), bytes);
}

Result<std::string> CacheFolder::read(const BlockKey& key, ByteRange range) const {
  const std::string path = path_of(key);
  const Descriptor file(::open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_CLOEXEC));
  if (!file) return fail_errno("open", path);
  const auto head = read_exactly(file.get(), {0, kBlockHeaderBytes}, path);
  if (!head) return fail(head.error());
  WireReader fields(*head);
  const bool known =
      fields.raw(kBlockMagic.size()) == kBlockMagic && fields.integer<uint32_t>() == kBlockFormat;
  const auto size = fields.integer<uint32_t>();
  if (!known || size > kMaxBlockBytes || range.offset >= size) {
    return fail(printable(path) + " is not a cached block");
  }

  const uint64_t end = std::min<uint64_t>(range.end(), size);
  const uint64_t first = range.offset / kCheckedBytes;
  const uint64_t count = units_in(end, kCheckedBytes) - first;
  const uint64_t start = first * kCheckedBytes;
  const auto sums = read_exactly(
      file.get(), {kBlockHeaderBytes + first * kChecksumBytes, count * kChecksumBytes}, path);
  if (!sums) return fail(sums.error());
  auto bytes = read_exactly(
      file.get(), {data_offset(size) + start, std::min(count * kCheckedBytes, size - start)}, path);
  if (!bytes) return bytes;
  if (checksums(key, size, start, *bytes) != *sums) return fail(printable(path) + " is damaged");
  bytes->resize(end - start);
  bytes->erase(0, range.offset - start);
  return bytes;
}

Result<Descriptor> CacheFolder::scratch_file() const {
  std::string path = path_ + "/scratch-XXXXXX";
  Descriptor file(mkostemp(path.data(), O_CLOEXEC));
  if (!file) return fail_errno("create", path);
  unlink(path.c_str());
  return file;
}

void CacheFolder::remove(const BlockKey& key) const { unlink(path_of(key).c_str()); }

Result<std::string> CacheFolder::read_graph() const {
  return read_file(path_ + "/graph", kMaxGraphBytes);
}

Result<> CacheFolder::write_graph(std::string_view bytes) const {
  const std::string path = path_ + "/graph";
  const std::string draft = path + ".new";
  if (auto written = write_pieces(draft, bytes, ""); !written) return written;
  if (rename(draft.c_str(), path.c_str()) != 0) return fail_errno("rename", draft);
  return {};
}

}  // namespace circus
