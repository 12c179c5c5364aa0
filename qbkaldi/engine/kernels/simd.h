// The vectorised inner loops, compiled once for each instruction set and chosen when the module loads.
#pragma once

#include <algorithm>

#include "common.h"

namespace qb {

// Frames are scored in blocks, one frame to a vector lane, so that no sum or maximum ever runs across lanes.
constexpr int kBlock = 16;

struct alignas(64) Lanes {
  float at[kBlock];
};

// The size of a row of doubles that fills whole vectors, in every instruction set.
constexpr int padded(int size) { return (size + 7) / 8 * 8; }

// Rows of doubles, padded with zeros, that start on cache lines.
class PaddedRows {
 public:
  PaddedRows(size_t n_rows, int size) : width(padded(size)), lines_(n_rows * width / 8) {}
  PaddedRows(const double* rows, size_t n_rows, int size) : PaddedRows(n_rows, size) { load(rows, n_rows, size); }

  double* operator[](size_t row) { return reinterpret_cast<double*>(lines_.data()) + row * width; }
  void load(const double* rows, size_t n_rows, int size) {
    for (size_t r = 0; r < n_rows; ++r) std::copy_n(rows + r * size, size, (*this)[r]);
  }

  const int width;

 private:
  struct alignas(64) Line {
    double at[8];
  };
  std::vector<Line> lines_;
};

struct Simd {
  const char* name;
  // out[r] = bias + columns[width][r] + sum over d of columns[d][r] * x[d], for r < n. Columns are `stride` apart.
  void (*affine)(const float* columns, int stride, int n, int width, float bias, const Lanes* x, Lanes* out);
  // total = log of the sum of exp(scores[g]). With `normalise`, the scores become posteriors.
  void (*log_sum)(Lanes* scores, int n, bool normalise, Lanes* total);
  // sums += weight * x; squares += weight * x * x
  void (*add_moments)(const float* x, int dim, double weight, double* sums, double* squares);
  // a += weight * means / variances; b += weight / variances
  void (*add_natural)(const double* means, const double* variances, int dim, double weight, double* a, double* b);
  // In the next three, `width` is a padded size.
  // out += the sum over r of weights[r] * rows[r]
  void (*combine)(const double* weights, const double* rows, int n_rows, int width, double* out);
  // out[r] += left[r] * right
  void (*add_outer)(const double* left, int n_rows, const double* right, int width, double* out);
  // out[j, k] += the sum over t < n of z[t][j] * z[t][k] * weights[t], for k <= j < size, packed row by row.
  // Rows of z are padded too. `scratch` is as large as `weights`.
  void (*add_triangle)(const double* z, int size, const double* weights, int width, int n, double* scratch,
                       double* out);
  // out[code] = the log-density of one dimension's x under each of n codes. `terms` are those of CodedMixtures.
  void (*tabulate)(const float* terms, int n, const Lanes* x, Lanes* out);
  // out[g] = constants[g] + sum over d of table[d][codes[g][d]], for n Gaussians.
  template <class Code>
  using LookUp = void (*)(const Code* codes, const float* constants, int n, int dim, size_t n_codes,
                          const Lanes* table, Lanes* out);
  LookUp<uint8_t> look_up_bytes;
  LookUp<uint16_t> look_up_words;
};

// The best set that this processor has, or the one that $QBKALDI_SIMD names.
const Simd& simd();

}  // namespace qb
