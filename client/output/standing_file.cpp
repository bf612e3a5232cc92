#include "client/output/standing_file.h"

#include <sys/xattr.h>

#include <array>
#include <utility>

#include "client/fetch/web_page.h"
#include "common/file_io.h"
#include "proto/wire.h"

namespace circus {
namespace {

constexpr const char* kLabelName = "user.circus.source";
constexpr uint8_t kLabelVersion = 1;
constexpr size_t kMaxLabelBytes = 64;
constexpr size_t kSniffedBytes = 1024;
constexpr size_t kComparedBytes = 1 * kMiB;

FileTime time_of(const timespec& time) {
  return {time.tv_sec, static_cast<uint32_t>(time.tv_nsec)};
}

}  // namespace

std::optional<StandingFile> StandingFile::open(const Folder& folder, const std::string& name) {
  Descriptor file = folder.open_to_read(name);
  struct stat status{};
  if (!file || fstat(file.get(), &status) != 0 || !S_ISREG(status.st_mode)) return std::nullopt;
  return StandingFile(std::move(file), status);
}

OlderFile StandingFile::describe() const {
  std::array<char, kSniffedBytes> start{};
  OlderFile older{.size_bytes = static_cast<uint64_t>(status_.st_size),
                  .modified = time_of(status_.st_mtim),
                  .is_page = starts_like_page({start.data(), read(0, start)})};
  std::array<char, kMaxLabelBytes> bytes{};
  const ssize_t size = fgetxattr(file_.get(), kLabelName, bytes.data(), bytes.size());
  if (size <= 0) return older;
  WireReader in({bytes.data(), static_cast<size_t>(size)});
  const auto version = in.integer<uint8_t>();
  const Hash provenance = in.hash();
  const FileTime modified{in.integer<int64_t>(), in.integer<uint32_t>()};
  if (in.ok() && version == kLabelVersion && modified == time_of(status_.st_mtim)) {
    older.provenance = provenance;
  }
  return older;
}

size_t StandingFile::read(uint64_t offset, std::span<char> buffer) const {
  return read_at(file_.get(), buffer, offset, "").value_or(0);
}

bool StandingFile::same_bytes(const StandingFile& other) const {
  if (status_.st_size != other.status_.st_size) return false;
  std::string ours(kComparedBytes, '\0');
  std::string theirs = ours;
  for (uint64_t offset = 0; std::cmp_less(offset, status_.st_size); offset += kComparedBytes) {
    const size_t size = read(offset, ours);
    if (size == 0 || other.read(offset, theirs) != size || ours != theirs) return false;
  }
  return true;
}

bool StandingFile::untouched(const Folder& folder, const std::string& name) const {
  struct stat now{};
  return folder.names(name, file_.get()) && fstat(file_.get(), &now) == 0 &&
         now.st_size == status_.st_size && time_of(now.st_ctim) == time_of(status_.st_ctim);
}

void StandingFile::set_modified(FileTime modified) const {
  if (modified != time_of(status_.st_mtim)) set_modified_time(file_.get(), modified);
}

void set_modified_time(int fd, FileTime modified) {
  const std::array<timespec, 2> times = {
      {{.tv_nsec = UTIME_OMIT}, {.tv_sec = modified.seconds, .tv_nsec = modified.nanoseconds}}};
  futimens(fd, times.data());
}

void write_label(int fd, const Hash& provenance) {
  struct stat status{};
  if (fstat(fd, &status) != 0) return;
  const FileTime modified = time_of(status.st_mtim);
  WireWriter out;
  out.integer(kLabelVersion).hash(provenance);
  out.integer(modified.seconds).integer(modified.nanoseconds);
  fsetxattr(fd, kLabelName, out.bytes().data(), out.bytes().size(), 0);
}

}  // namespace circus
