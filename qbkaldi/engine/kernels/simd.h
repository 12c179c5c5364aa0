// The vectorised inner loops, compiled once for each instruction set and chosen when the module loads.
#pragma once

#include <algorithm>
#include <type_traits>

#include "../../model/processor.h"
#include "crossings.h"

namespace qb {

// Frames are scored in blocks, one frame to a vector lane, so that no sum or maximum ever runs across lanes.
constexpr int kBlock = 16;

struct alignas(64) Lanes {
  float at[kBlock];
};

// The loops that multiply out statistics in the precision T. `width` is that of PaddedRows.
template <class T>
struct MomentLoops {
  // a += weight * means / variances; b += weight / variances
  void (*add_natural)(const double* means, const double* variances, int size, T weight, T* a, T* b);
  // out[m] += the sum over r of weights[r][m] * rows[r], for m < n_out. Rows of `weights` are `stride` apart.
  // Only the vectors that hold the first `n_columns` are summed.
  void (*add_products)(const T* weights, int stride, int n_out, const T* rows, int n_rows, int width, int n_columns,
                       T* out);
  // out[j, k] += the sum over t < n of z[t][j] * z[t][k] * weights[t], for k <= j < size, packed row by row.
  // `scratch` is as large as `weights`.
  void (*add_triangle)(const T* z, int stride, int size, const T* weights, int n, int width, T* scratch, T* out);
};

constexpr int kConvolvedAtOnce = 56;  // by the widest vectors

struct Survivors {
  int first, last, count;
};

// The steps from one row of a band's costs to the next. Sizes, `begin` and `end` are whole vectors.
struct BandLoops {
  // living = row - lowest where row <= highest, and infinite elsewhere
  Survivors (*survivors)(const float* row, int size, float lowest, float highest, float* living);
  // Puts out the finite costs above `highest`, and returns their number.
  int (*between)(const float* row, int size, float highest, float* out);
  // row = the cheapest ways into the states from `begin` to `end`. A vector may be read at any source in `living`.
  // Puts out the states reached whose entry in `blocks` is not `block`, and returns their number.
  int (*cross)(const Crossings& arcs, const float* living, int begin, int end, const int32_t* blocks, int block,
               float* row, int32_t* unscored);
  // row -= gains, whose vectors are kBlock apart. Returns the lowest cost, and drops those more than `beam` above it.
  float (*take_gains)(const float* gains, float beam, int size, float* row);
};

// The loops of a ChainTable, where a row of lanes holds times that lie far apart.
struct ChainLoops {
  // Takes each lane's best from the n - 1 columns after the first, floors them, and puts the best silent one first.
  void (*relate)(const bool* silent, int n, float floor, Lanes* scores);
  // The sums of all scores before each time. Rows of `scores` are `stride` apart.
  void (*accumulate)(const Lanes* scores, int stride, int n_rows, Lanes* sums);
  // The best totals with which a state ends, after the `last` state plus `entering`, or the `earlier` plus `skipping`.
  void (*step)(const Lanes* earlier, float skipping, const Lanes* last, float entering, const Lanes* sums, int n_rows,
               Lanes* now);
};

struct Simd {
  const char* name;
  int vector_bytes;
  // out[r] = bias + columns[width][r] + sum over d of columns[d][r] * x[d], for r < n. Columns are `stride` apart.
  void (*affine)(const float* columns, int stride, int n, int width, float bias, const Lanes* x, Lanes* out);
  void (*square)(const Lanes* x, int n, Lanes* out);
  // total = log of the sum of exp(scores[g]). With `normalise`, the scores become posteriors.
  void (*log_sum)(Lanes* scores, int n, bool normalise, Lanes* total);
  // sums = the sum over n entries of weight * frame; squares = that of weight * frame * frame
  void (*sum_moments)(const float* frames, int dim, const WeightedFrame* entries, size_t n, double* sums,
                      double* squares);
  MomentLoops<float> single_moments;
  MomentLoops<double> double_moments;
  // In the next two, `width` is that of PaddedRows.
  // out += the sum over r of weights[r] * rows[r]
  void (*combine)(const double* weights, const double* rows, int n_rows, int width, double* out);
  // out[r] += left[r] * right
  void (*add_outer)(const double* left, int n_rows, const double* right, int width, double* out);
  // out[i] = the sum over j < n of values[j] * kernel[i + n - 1 - j], for i < n_out.
  // Both `kernel` and `out` have room for kConvolvedAtOnce more.
  void (*convolve)(const double* values, int n, const double* kernel, int n_out, double* out);
  // out[code] = the log-density of one dimension's x under each of n codes. `terms` are those of CodedMixtures.
  void (*tabulate)(const float* terms, int n, const Lanes* x, Lanes* out);
  // out[g] = constants[g] + sum over d of table[d][codes[g][d]], for n Gaussians.
  template <class Code>
  using LookUp = void (*)(const Code* codes, const float* constants, int n, int dim, size_t n_codes,
                          const Lanes* table, Lanes* out);
  LookUp<uint8_t> look_up_bytes;
  LookUp<uint16_t> look_up_words;
  BandLoops band;
  ChainLoops chain;

  template <class T>
  const MomentLoops<T>& moments() const {
    if constexpr (std::is_same_v<T, float>) return single_moments;
    else return double_moments;
  }
};

// Those for `chosen_vectors`.
const Simd& simd();

// Rows that are padded with zeros to whole vectors, and start on one.
template <class T>
class PaddedRows {
 public:
  PaddedRows(size_t n_rows, int size)
      : width(padded(size)), lines_((n_rows * width * sizeof(T) + sizeof(Line) - 1) / sizeof(Line)) {}
  PaddedRows(const T* rows, size_t n_rows, int size) : PaddedRows(n_rows, size) {
    for (size_t r = 0; r < n_rows; ++r) std::copy_n(rows + r * size, size, (*this)[r]);
  }

  T* operator[](size_t row) { return reinterpret_cast<T*>(lines_.data()) + row * width; }

  const int width;

 private:
  struct alignas(64) Line {
    T at[64 / sizeof(T)];
  };

  static int padded(int size) {
    const int step = simd().vector_bytes / sizeof(T);
    return (size + step - 1) / step * step;
  }

  std::vector<Line> lines_;
};

}  // namespace qb
