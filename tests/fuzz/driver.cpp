// Connects libFuzzer to the target that CIRCUS_FUZZ names. Without one, it writes each target's
// samples into a folder of that name under the current one.

#include <cstdint>
#include <filesystem>
#include <fstream>
#include <random>

#include "tests/fuzz/target.h"

namespace circus::fuzz {
namespace {

constexpr size_t kMaxPieceBytes = 48;

void (*chosen_target)(std::string_view) = nullptr;

void write_samples(const Target& target) {
  const std::filesystem::path folder(target.name);
  std::filesystem::create_directory(folder);
  for (size_t i = 0; i < target.samples.size(); ++i) {
    std::ofstream(folder / ("sample-" + std::to_string(i))) << target.samples[i];
  }
}

}  // namespace

void require_same_however_cut(std::string_view input,
                              std::string (*parse)(std::span<const std::string_view> pieces)) {
  std::minstd_rand random(std::hash<std::string_view>()(input));
  // Copies, so that reading past the end of a piece is caught.
  std::vector<std::vector<char>> copies;
  std::vector<std::string_view> pieces;
  for (std::string_view rest = input; !rest.empty(); rest.remove_prefix(pieces.back().size())) {
    const std::string_view piece = rest.substr(0, 1 + random() % kMaxPieceBytes);
    pieces.emplace_back(copies.emplace_back(piece.begin(), piece.end()).data(), piece.size());
  }
  require(parse({&input, 1}) == parse(pieces));
}

}  // namespace circus::fuzz

// NOLINTBEGIN(readability-identifier-naming): libFuzzer and the linker fix these names.
extern "C" {

int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const char* const name = secure_getenv("CIRCUS_FUZZ");
  for (const auto& target : circus::fuzz::targets()) {
    if (name == nullptr) circus::fuzz::write_samples(target);
    if (name != nullptr && name == target.name) circus::fuzz::chosen_target = target.run;
  }
  if (circus::fuzz::chosen_target == nullptr) std::_Exit(name == nullptr ? 0 : 2);
  return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t* bytes, size_t size) {
  circus::fuzz::chosen_target({reinterpret_cast<const char*>(bytes), size});
  return 0;
}

// No mutation would get past a real checksum.
unsigned long __wrap_crc32_z(unsigned long /*crc*/, const unsigned char* /*bytes*/,
                             size_t /*size*/) {
  return 0;
}
}
// NOLINTEND(readability-identifier-naming)
