#include "simd.h"

#include <cstring>

#include "four.h"

#if defined(__x86_64__)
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
TARGET inline Vec picked(Vec values, Bits places) {
  return _mm512_maskz_permutexvar_ps(0xffff, (__m512i)places, values);
}
TARGET inline unsigned lanes_of(Bits holds) { return _mm512_movepi32_mask((__m512i)holds); }
#include "simd_loops.h"
#undef TARGET
#undef TILE
}  // namespace avx512
#endif

}  // namespace

const Simd& simd() {
#if defined(__x86_64__)
  if (chosen_vectors() == Vectors::kAvx512) return avx512::kLoops;
  if (chosen_vectors() == Vectors::kAvx2) return avx2::kLoops;
#endif
  return portable::kLoops;
}

}  // namespace qb
