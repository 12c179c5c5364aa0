#include "simd.h"

#include <cstdlib>
#include <cstring>
#include <string>

#include "four.h"

#if defined(__x86_64__)
#include <cpuid.h>
#include <immintrin.h>
#endif

namespace qb {
namespace {

namespace portable {
#define TARGET
#define TILE "plain_tile.h"
constexpr int kWidth = 4;
constexpr const char* kName = "portable";
typedef float Vec __attribute__((vector_size(4 * kWidth), may_alias));
typedef int32_t Bits __attribute__((vector_size(4 * kWidth)));
// In each lane, the value of the lane that `places` names.
inline Vec picked(Vec values, Bits places) {
  return Vec{values[places[0]], values[places[1]], values[places[2]], values[places[3]]};
}
// A bit for each lane in which a comparison holds.
inline unsigned lanes_of(Bits holds) { return (holds[0] & 1) | (holds[1] & 2) | (holds[2] & 4) | (holds[3] & 8); }
#include "simd_loops.h"
#undef TARGET
#undef TILE
}  // namespace portable

#if defined(__x86_64__)
namespace avx2 {
#define TARGET __attribute__((target("avx2,fma")))
#define TILE "plain_tile.h"
constexpr int kWidth = 8;
constexpr const char* kName = "avx2";
typedef float Vec __attribute__((vector_size(4 * kWidth), may_alias));
typedef int32_t Bits __attribute__((vector_size(4 * kWidth)));
TARGET inline Vec picked(Vec values, Bits places) { return _mm256_permutevar8x32_ps(values, (__m256i)places); }
TARGET inline unsigned lanes_of(Bits holds) { return _mm256_movemask_ps((__m256)holds); }
#include "simd_loops.h"
#undef TARGET
#undef TILE
}  // namespace avx2

namespace avx512 {
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,fma")))
#define TILE "pair_tile.h"
constexpr int kWidth = 16;
constexpr const char* kName = "avx512";
typedef float Vec __attribute__((vector_size(4 * kWidth), may_alias));
typedef int32_t Bits __attribute__((vector_size(4 * kWidth)));
TARGET inline Vec picked(Vec values, Bits places) { return _mm512_maskz_permutexvar_ps(0xffff, (__m512i)places, values); }
TARGET inline unsigned lanes_of(Bits holds) { return _mm512_movepi32_mask((__m512i)holds); }
#include "simd_loops.h"
#undef TARGET
#undef TILE
}  // namespace avx512

bool has_all(unsigned flags, unsigned wanted) { return (flags & wanted) == wanted; }

// Asks the processor itself, since __builtin_cpu_supports always says no when Zig is the compiler.
void add_wider_sets(std::vector<const Simd*>* usable) {
  unsigned eax, ebx, ecx, edx;
  if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA)) return;
  if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx)) return;

  // The operating system must also save the wide registers when it switches tasks.
  constexpr unsigned kAvxRegisters = 0x06;
  constexpr unsigned kAvx512Registers = 0xe6;
  unsigned saved;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(edx) : "c"(0));

  if (has_all(saved, kAvxRegisters) && has_all(ebx, bit_AVX2)) usable->push_back(&avx2::kLoops);
  if (has_all(saved, kAvx512Registers) && has_all(ebx, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL))
    usable->push_back(&avx512::kLoops);
}
#endif

const Simd& choose() {
  std::vector<const Simd*> usable{&portable::kLoops};
#if defined(__x86_64__)
  add_wider_sets(&usable);
#endif
  if (const char* wanted = std::getenv("QBKALDI_SIMD"))
    for (const Simd* loops : usable)
      if (std::string(wanted) == loops->name) return *loops;
  return *usable.back();
}

}  // namespace

const Simd& simd() {
  static const Simd& chosen = choose();
  return chosen;
}

}  // namespace qb
