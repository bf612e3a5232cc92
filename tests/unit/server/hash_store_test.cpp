#include "server/store/hash_store.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <map>

#include "common/file_io.h"
#include "proto/text.h"

namespace circus {
namespace {

namespace fs = std::filesystem;
using Known = std::map<BlockIndex, Hash>;

constexpr FileStamp kFile{.device = 0x801,
                          .inode = 0x2a,
                          .size = kMiB,
                          .modified = {1700000000, 1},
                          .changed = {1700000002, 3}};

// kFile's store with the hash of "one" for block 1, as format 1 has it.
constexpr std::string_view kFormat1 =
    "4349524355534853000000010000000000000801000000000000002a0000000000100000000000006553f100"
    "00000001000000006553f1020000000300000000000000000000000000000000000000000000000000000000"
    "00000000000000007692c3ad3540bb803c020b3aee66cd8887123234ea0c6e7143c0add73ff431ed5a1c52ec";

struct Store {
  Store() {
    std::string name = fs::temp_directory_path() / "circus-test-XXXXXX";
    folder = mkdtemp(name.data());
    store = HashStore::open(folder).value();
  }
  Store(const Store&) = delete;
  Store& operator=(const Store&) = delete;
  ~Store() { fs::remove_all(folder); }

  [[nodiscard]] Known load(const FileStamp& file = kFile) const {
    Known known;
    store.load(file, [&](BlockIndex block, const Hash& hash) { known[block] = hash; });
    return known;
  }
  void save(const FileStamp& file, BlockIndex block, std::string_view text) const {
    REQUIRE(store.save(file, block, std::vector<Hash>(1, sha256(text))).has_value());
  }
  [[nodiscard]] fs::path path() const { return folder / "hashes/801-2a.hashes"; }
  void overwrite(const std::string& bytes) const { std::ofstream(path()) << bytes; }

  fs::path folder;
  HashStore store;
};

}  // namespace

TEST_CASE_FIXTURE(Store, "format 1 is read, and is what is written") {
  save(kFile, 1, "one");
  CHECK(to_hex(read_file(path(), kMiB).value()) == kFormat1);
  overwrite(from_hex(kFormat1).value());
  CHECK(load() == Known{{1, sha256("one")}});
}

TEST_CASE_FIXTURE(Store, "hashes of one version never pass for another's") {
  save(kFile, 3, "old");
  FileStamp touched = kFile;
  ++touched.changed.nanoseconds;
  CHECK(load(touched).empty());
  save(touched, 0, "new");
  CHECK(load(touched) == Known{{0, sha256("new")}});
  CHECK(load().empty());
}

TEST_CASE_FIXTURE(Store, "no damaged byte, and no cut, yields a wrong hash") {
  Known right;
  for (BlockIndex block = 0; block < 4; ++block) {
    save(kFile, block, std::to_string(block));
    right[block] = sha256(std::to_string(block));
  }
  CHECK(load() == right);
  const std::string whole = read_file(path(), kMiB).value();
  for (size_t offset = 0; offset < whole.size(); ++offset) {
    std::string flipped = whole;
    flipped[offset] = static_cast<char>(~flipped[offset]);
    for (const std::string& damaged : {flipped, whole.substr(0, offset)}) {
      overwrite(damaged);
      const Known known = load();
      CHECK(known.size() < right.size());
      CHECK(std::ranges::includes(right, known));
    }
  }
}

TEST_CASE_FIXTURE(Store, "pruning keeps the files that were used last") {
  FileStamp other = kFile;
  ++other.inode;
  save(kFile, 0, "a");
  save(other, 0, "b");
  store.prune();
  CHECK(load().size() == 1);
  fs::last_write_time(path(), fs::last_write_time(path()) - 1h);
  store.prune(6 * kKiB);
  CHECK(load().empty());
  CHECK(load(other).size() == 1);
}

}  // namespace circus
