#include "estimate.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "simd.h"

namespace qb {
namespace {

constexpr size_t kAhead = 6;  // entries; Gaussians come in no order, and their rows are seldom in the cache

void prefetch(const double* row, int dim) {
  for (int d = 0; d < dim; d += 8) __builtin_prefetch(row + d);
}

}  // namespace

std::vector<int32_t> gaussians_named(PosteriorView posteriors, int n_gaussians, std::vector<int32_t>* slots) {
  std::vector<int32_t> ids;
  slots->assign(n_gaussians, -1);
  for (size_t i = 0; i < posteriors.size; ++i) (*slots)[posteriors.ids[i]] = 0;
  for (int g = 0; g < n_gaussians; ++g)
    if ((*slots)[g] == 0) (*slots)[g] = int32_t(ids.size()), ids.push_back(g);
  return ids;
}

void add_gaussian_moments(const float* frames, int dim, PosteriorView posteriors, const std::vector<int32_t>& slots,
                          double* counts, double* sums, double* squares) {
  const auto add = simd().add_moments;
  for (size_t i = 0; i < posteriors.size; ++i) {
    const size_t slot = slots[posteriors.ids[i]];
    const size_t later = slots[posteriors.ids[std::min(i + kAhead, posteriors.size - 1)]];
    prefetch(sums + later * dim, dim), prefetch(squares + later * dim, dim);
    counts[slot] += posteriors.weights[i];
    add(frames + size_t(posteriors.frames[i]) * dim, dim, posteriors.weights[i], sums + slot * dim, squares + slot * dim);
  }
}

std::vector<int32_t> frames_named(PosteriorView posteriors) {
  std::vector<int32_t> frames;
  std::unique_copy(posteriors.frames, posteriors.frames + posteriors.size, std::back_inserter(frames));
  return frames;
}

void add_frame_targets(const double* means, const double* variances, int dim, PosteriorView posteriors, double* a,
                       double* b) {
  const auto add = simd().add_natural;
  for (size_t i = 0; i < posteriors.size; ++i) {
    if (i && posteriors.frames[i] != posteriors.frames[i - 1]) a += dim, b += dim;
    const size_t row = size_t(posteriors.ids[i]) * dim;
    const size_t later = size_t(posteriors.ids[std::min(i + kAhead, posteriors.size - 1)]) * dim;
    prefetch(means + later, dim), prefetch(variances + later, dim);
    add(means + row, variances + row, dim, posteriors.weights[i], a, b);
  }
}

void move_gaussian(int dim, double count, const double* sums, const double* squares, double pace, double kept,
                   double per_frame, double* __restrict mean, double* __restrict variance) {
  for (int d = 0; d < dim; ++d) {
    const double pull = sums[d] - count * mean[d], step = pace * pull;
    if (variance) {
      const double scatter = squares[d] - mean[d] * (sums[d] + pull) - pull * step;
      variance[d] = kept * variance[d] + per_frame * (scatter < 0 ? 0 : scatter);
    }
    mean[d] += step;
  }
}

void weighted_scatters(const double* inputs, int dim, const double* precisions, int n_out, size_t n, double* out) {
  constexpr size_t kChunk = 48;  // rows whose inputs and weights stay in the nearest cache
  const size_t packed = size_t(dim + 1) * (dim + 2) / 2;
  PaddedRows z(kChunk, dim + 1), weights(kChunk, n_out), scratch(kChunk, n_out), sums(packed, n_out);
  for (size_t t = 0; t < kChunk; ++t) z[t][dim] = 1;
  for (size_t first = 0; first < n; first += kChunk) {
    const size_t count = std::min(kChunk, n - first);
    z.load(inputs + first * dim, count, dim);
    weights.load(precisions + first * n_out, count, n_out);
    simd().add_triangle(z[0], dim + 1, weights[0], weights.width, int(count), scratch[0], sums[0]);
  }
  for (int i = 0; i < n_out; ++i)
    for (size_t cell = 0; cell < packed; ++cell) *out++ = sums[cell][i];
}

// By bordering: with B the inverse of the rows so far and v the next row's part in them, the inverse grows by
// u u' / pivot, where u = [-B v, 1] and the pivot is that of Cholesky's factorisation.
bool invert_symmetric(const double* matrix, int size, double* inverse) {
  const Simd& loops = simd();
  PaddedRows result(size, size), vectors(2, size);
  double *u = vectors[0], *scaled = vectors[1];
  for (int k = 0; k < size; ++k) {
    const double* row = matrix + size_t(k) * size;
    std::fill_n(u, k, 0.0);
    loops.combine(row, result[0], k, result.width, u);
    const double pivot = row[k] - std::inner_product(row, row + k, u, 0.0);
    if (!(pivot > 0)) return false;
    u[k] = -1;
    for (int c = 0; c <= k; ++c) scaled[c] = u[c] * (1 / pivot);
    loops.add_outer(scaled, k + 1, u, result.width, result[0]);
  }
  for (int r = 0; r < size; ++r) std::copy_n(result[r], size, inverse + size_t(r) * size);
  return true;
}

void improve_rows(int dim, double count, const double* linear, const double* covariances, int iterations,
                  bool allow_reflection, double* matrix, const double* start_inverse) {
  const Simd& loops = simd();
  const int size = dim + 1;
  PaddedRows spreads(covariances, size_t(dim) * size, size), inverse(start_inverse, dim, dim), centres(dim, size);
  PaddedRows vectors(4, size);
  double *cofactors = vectors[0], *direction = vectors[1], *change = vectors[2], *echo = vectors[3];
  for (int i = 0; i < dim; ++i) loops.combine(linear + i * size, spreads[i * size], size, spreads.width, centres[i]);
  for (int64_t step = 0; step < int64_t(iterations) * dim; ++step) {
    const int i = int(step % dim);
    const double* centre = centres[i];
    for (int r = 0; r < dim; ++r) cofactors[r] = inverse[r][i];
    std::fill_n(direction, size, 0.0);
    loops.combine(cofactors, spreads[i * size], dim, spreads.width, direction);
    // The best row is centre + alpha * direction, where e1 alpha^2 + e2 alpha = count.
    // The root of the same sign as e2 is the better one; the negative root turns the determinant's sign.
    double e1 = 0, e2 = 0;
    for (int c = 0; c < dim; ++c) e1 += cofactors[c] * direction[c], e2 += cofactors[c] * centre[c];
    const double root = std::sqrt(e2 * e2 + 4 * e1 * count);
    const double alpha = 2 * count / (e2 + (allow_reflection && e2 < 0 ? -root : root));
    for (int c = 0; c < size; ++c) {
      change[c] = centre[c] + alpha * direction[c] - matrix[i * size + c];
      matrix[i * size + c] += change[c];
    }
    std::fill_n(echo, dim, 0.0);
    loops.combine(change, inverse[0], dim, inverse.width, echo);  // Sherman-Morrison
    const double shrink = -1 / (1 + echo[i]);
    for (int r = 0; r < dim; ++r) cofactors[r] *= shrink;
    loops.add_outer(cofactors, dim, echo, inverse.width, inverse[0]);
  }
}

}  // namespace qb
