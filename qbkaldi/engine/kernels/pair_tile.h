// The tile of simd_loops.h for AVX-512, where one vector holds all frames. A load for each multiply-add would then be
// the limit, so two Gaussians' terms are loaded at once, and meet first the even frames and then the odd ones.
// An odd Gaussian is paired with whatever term follows its own.

constexpr int kTile = 24;

template <int N>
TARGET inline void sum_tile(const float* columns, int stride, int width, float bias, const Lanes* x, Lanes* out) {
  constexpr __mmask16 kAll = 0xffff, kEven = 0x5555, kOdd = 0xaaaa;
  const Lanes* same = x;
  __asm__("" : "+r"(same));  // a load copies lanes for free, so the two must not be merged into one
  __m512 sums[N + 1] = {};
  for (int d = 0; d < width; ++d, columns += stride) {
    __builtin_prefetch(columns + 16 * stride);  // a pdf is too short for the processor to see the stream by itself
    const __m512 even = _mm512_maskz_moveldup_ps(kAll, _mm512_load_ps(x[d].at));
    const __m512 odd = _mm512_maskz_movehdup_ps(kAll, _mm512_load_ps(same[d].at));
#pragma GCC unroll 12
    for (int r = 0; r < N; r += 2) {
      double pair;
      std::memcpy(&pair, columns + r, sizeof pair);
      const __m512 both = _mm512_castpd_ps(_mm512_set1_pd(pair));
      sums[r] += both * even;
      sums[r + 1] += both * odd;
    }
  }
#pragma GCC unroll 12
  for (int r = 0; r < N; r += 2) {
    _mm512_store_ps(out[r].at, _mm512_mask_moveldup_ps(sums[r], kOdd, sums[r + 1]) + (columns[r] + bias));
    if (r + 1 == N) break;
    _mm512_store_ps(out[r + 1].at, _mm512_mask_movehdup_ps(sums[r + 1], kEven, sums[r]) + (columns[r + 1] + bias));
  }
}
