// The bodies of the loops in simd.h. simd.cpp includes this for each instruction set, after what differs among them.

constexpr int kParts = kBlock / kWidth;

// One that may lie at any address.
template <class T, int kBytes = 4 * kWidth>
struct Vector {
  typedef T Type __attribute__((vector_size(kBytes), aligned(sizeof(T)), may_alias));
  static constexpr int kSize = kBytes / sizeof(T);
};

TARGET inline Vec* parts(Lanes* lanes) { return reinterpret_cast<Vec*>(lanes); }
TARGET inline const Vec* parts(const Lanes* lanes) { return reinterpret_cast<const Vec*>(lanes); }
TARGET inline Vec larger(Vec a, Vec b) { return a > b ? a : b; }

// For x <= 0, to a relative error of 1e-5 at worst and 3e-6 near zero. Results stop falling at about 1e-26.
TARGET inline Vec exp_of(Vec x) {
  const float rounder = 12582912.0f;  // adding 1.5 * 2^23 leaves the nearest integer in the low bits
  x = larger(x, Vec{} - 60.0f);
  Vec shifted = x * 1.44269504f + rounder;
  Vec r = x - (shifted - rounder) * 0.693147181f;
  Vec series = 1.0f + r * (1.0f + r * (1.0f / 2 + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120)))));
  return (Vec)((Bits)series + ((Bits)shifted << 23));
}

// For x >= 1: x = 2^e m with m within a factor sqrt(2) of 1, and log m = 2 atanh((m - 1) / (m + 1)).
TARGET inline Vec log_of(Vec x) {
  Bits exponent = ((Bits)x - 0x3f3504f3) >> 23;
  Vec m = (Vec)((Bits)x - (exponent << 23));
  Vec s = (m - 1.0f) / (m + 1.0f), s2 = s * s;
  Vec series = s * (2.0f + s2 * (2.0f / 3 + s2 * (2.0f / 5 + s2 * (2.0f / 7))));
  return __builtin_convertvector(exponent, Vec) * 0.693147181f + series;
}

#include TILE

template <int N>
TARGET inline void tile(const float* columns, int stride, int n, int width, float bias, const Lanes* x, Lanes* out) {
  if constexpr (N > 1) {
    if (n < N) return tile<N - 1>(columns, stride, n, width, bias, x, out);
  }
  sum_tile<N>(columns, stride, width, bias, x, out);
}

TARGET void affine(const float* columns, int stride, int n, int width, float bias, const Lanes* x, Lanes* out) {
  for (int done = 0, tiles = (n + kTile - 1) / kTile; tiles > 0; --tiles) {
    const int size = (n - done + tiles - 1) / tiles;  // even tiles: 13 rows are 5 + 4 + 4, not 6 + 6 + 1
    tile<kTile>(columns + done, stride, size, width, bias, x, out + done);
    done += size;
  }
}

TARGET void square(const Lanes* x, int n, Lanes* out) {
  for (int i = 0; i < n * kParts; ++i) parts(out)[i] = parts(x)[i] * parts(x)[i];
}

TARGET void log_sum(Lanes* scores, int n, bool normalise, Lanes* total) {
  for (int p = 0; p < kParts; ++p) {
    Vec* values = parts(scores) + p;
    Vec top = values[0], sum = {};
    for (int g = 1; g < n; ++g) top = larger(values[g * kParts], top);
    for (int g = 0; g < n; ++g) sum += values[g * kParts] = exp_of(values[g * kParts] - top);
    parts(total)[p] = top + log_of(sum);
    if (!normalise) continue;
    Vec scale = 1.0f / sum;
    for (int g = 0; g < n; ++g) values[g * kParts] *= scale;
  }
}

#include "band_loops.h"
#include "chain_loops.h"
#include "estimate_loops.h"
#include "lookup_loops.h"

const Simd kLoops{kName, sizeof(Vec), affine, square, log_sum, sum_moments, kMomentLoops<float>, kMomentLoops<double>,
                  combine, add_outer, convolve, tabulate, look_up<uint8_t>, look_up<uint16_t>, kBandLoops,
                  kChainLoops};
