#include "estimate.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "simd.h"

namespace qb {

// By bordering: with B the inverse of the rows so far and v the next row's part in them, the inverse grows by
// u u' / pivot, where u = [-B v, 1] and the pivot is that of Cholesky's factorisation.
bool invert_symmetric(const double* matrix, int size, double* inverse) {
  const Simd& loops = simd();
  PaddedRows<double> result(size, size), vectors(2, size);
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
  PaddedRows<double> spreads(covariances, size_t(dim) * size, size), inverse(start_inverse, dim, dim), centres(dim, size);
  PaddedRows<double> vectors(4, size);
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
