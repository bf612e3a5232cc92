#include "proto/hash_pair.h"

#include <bit>
#include <cassert>

#ifdef __x86_64__
#include <cpuid.h>
#include <immintrin.h>
#endif

namespace circus {

#ifdef __x86_64__
namespace {

// FIPS 180-4, sections 4.2.2 and 5.3.3.
alignas(16) constexpr std::array<uint32_t, 64> kRoundConstants = {
    0x428A2F98, 0x71374491, 0xB5C0FBCF, 0xE9B5DBA5, 0x3956C25B, 0x59F111F1, 0x923F82A4, 0xAB1C5ED5,
    0xD807AA98, 0x12835B01, 0x243185BE, 0x550C7DC3, 0x72BE5D74, 0x80DEB1FE, 0x9BDC06A7, 0xC19BF174,
    0xE49B69C1, 0xEFBE4786, 0x0FC19DC6, 0x240CA1CC, 0x2DE92C6F, 0x4A7484AA, 0x5CB0A9DC, 0x76F988DA,
    0x983E5152, 0xA831C66D, 0xB00327C8, 0xBF597FC7, 0xC6E00BF3, 0xD5A79147, 0x06CA6351, 0x14292967,
    0x27B70A85, 0x2E1B2138, 0x4D2C6DFC, 0x53380D13, 0x650A7354, 0x766A0ABB, 0x81C2C92E, 0x92722C85,
    0xA2BFE8A1, 0xA81A664B, 0xC24B8B70, 0xC76C51A3, 0xD192E819, 0xD6990624, 0xF40E3585, 0x106AA070,
    0x19A4C116, 0x1E376C08, 0x2748774C, 0x34B0BCB5, 0x391C0CB3, 0x4ED8AA4A, 0x5B9CCA4F, 0x682E6FF3,
    0x748F82EE, 0x78A5636F, 0x84C87814, 0x8CC70208, 0x90BEFFFA, 0xA4506CEB, 0xBEF9A3F7, 0xC67178F2};
constexpr std::array<uint32_t, 8> kInitialState = {0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A,
                                                   0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19};

// ThreadSanitizer would spend most of a program's time on the lanes, which no other thread sees.
#ifdef __SANITIZE_THREAD__
constexpr bool kThreadSanitized = true;
#else
constexpr bool kThreadSanitized = false;
#endif

bool has_sha_instructions() {
  unsigned int eax = 0;
  unsigned int ebx = 0;
  unsigned int ecx = 0;
  unsigned int edx = 0;
  return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) != 0 && (ebx & bit_SHA) != 0;
}

// One message's state, in the two registers that the instructions take, and its last 16 words.
struct Lane {
  __m128i abef;
  __m128i cdgh;
  __m128i words[4];  // NOLINT(modernize-avoid-c-arrays): std::array drops the type's attributes.
};

__m128i initial_words(size_t first, size_t second, size_t third, size_t fourth) {
  const auto word = [](size_t index) { return static_cast<int>(kInitialState[index]); };
  return _mm_set_epi32(word(first), word(second), word(third), word(fourth));
}

[[gnu::target("sha,ssse3"), gnu::always_inline]] inline void four_rounds(Lane& lane,
                                                                         const char* chunk,
                                                                         size_t step) {
  __m128i& words = lane.words[step % 4];
  if (step < 4) {
    const __m128i big_endian = _mm_set_epi64x(0x0C0D0E0F08090A0B, 0x0405060700010203);
    words = _mm_shuffle_epi8(_mm_loadu_si128(reinterpret_cast<const __m128i*>(chunk) + step),
                             big_endian);
  } else {
    const __m128i latest = lane.words[(step + 3) % 4];
    words = _mm_sha256msg1_epu32(words, lane.words[(step + 1) % 4]);
    words = _mm_add_epi32(words, _mm_alignr_epi8(latest, lane.words[(step + 2) % 4], 4));
    words = _mm_sha256msg2_epu32(words, latest);
  }
  const __m128i input = _mm_add_epi32(
      words, _mm_load_si128(reinterpret_cast<const __m128i*>(&kRoundConstants[4 * step])));
  lane.cdgh = _mm_sha256rnds2_epu32(lane.cdgh, lane.abef, input);
  lane.abef = _mm_sha256rnds2_epu32(lane.abef, lane.cdgh, _mm_unpackhi_epi64(input, input));
}

void add_state(Lane& lane, const Lane& before) {
  lane.abef = _mm_add_epi32(lane.abef, before.abef);
  lane.cdgh = _mm_add_epi32(lane.cdgh, before.cdgh);
}

[[gnu::target("sha,ssse3")]] void compress(std::array<Lane, 2>& lanes, std::string_view first,
                                           std::string_view second) {
  auto [one, other] = lanes;
  for (size_t offset = 0; offset < first.size(); offset += kHashChunkBytes) {
    const std::array before = {one, other};
#pragma GCC unroll 16
    for (size_t step = 0; step < 16; ++step) {
      four_rounds(one, &first[offset], step);
      four_rounds(other, &second[offset], step);
    }
    add_state(one, before[0]);
    add_state(other, before[1]);
  }
  lanes = {one, other};
}

Hash digest_of(const Lane& lane) {
  const auto feba = std::bit_cast<std::array<uint32_t, 4>>(lane.abef);
  const auto hgdc = std::bit_cast<std::array<uint32_t, 4>>(lane.cdgh);
  const std::array words = {feba[3], feba[2], hgdc[3], hgdc[2], feba[1], feba[0], hgdc[1], hgdc[0]};
  Hash hash;
  for (size_t i = 0; i < hash.size(); ++i) {
    hash[i] = static_cast<uint8_t>(words[i / 4] >> (24 - 8 * (i % 4)));
  }
  return hash;
}

std::array<Hash, 2> hash_interleaved(std::string_view first, std::string_view second) {
  const Lane start{initial_words(0, 1, 4, 5), initial_words(2, 3, 6, 7)};
  std::array lanes = {start, start};
  compress(lanes, first, second);

  std::array<char, kHashChunkBytes> padding{'\x80'};
  const uint64_t bits = 8 * first.size();
  for (size_t i = 0; i < sizeof bits; ++i) {
    padding[padding.size() - 1 - i] = static_cast<char>(bits >> (8 * i));
  }
  compress(lanes, {padding.data(), padding.size()}, {padding.data(), padding.size()});
  return {digest_of(lanes[0]), digest_of(lanes[1])};
}

}  // namespace
#endif

std::array<Hash, 2> sha256_pair(std::string_view first, std::string_view second) {
  assert(first.size() == second.size() && first.size() % kHashChunkBytes == 0);
#ifdef __x86_64__
  static const bool interleave = !kThreadSanitized && has_sha_instructions();
  if (interleave) return hash_interleaved(first, second);
#endif
  return {sha256(first), sha256(second)};
}

}  // namespace circus
