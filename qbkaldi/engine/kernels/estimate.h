// Accumulating statistics, and the inner loop of fMLLR.
#pragma once

#include "common.h"

namespace qb {

// Returns the Gaussians that `posteriors` names, ascending, and sets `slots` to each Gaussian's place among them.
std::vector<int32_t> gaussians_named(PosteriorView posteriors, int n_gaussians, std::vector<int32_t>* slots);

// Adds each weighted frame, and its square, to the row that `slots` gives for its Gaussian.
void add_gaussian_moments(const float* frames, int dim, PosteriorView posteriors, const std::vector<int32_t>& slots,
                          double* counts, double* sums, double* squares);

// The frames that `posteriors` names, ascending.
std::vector<int32_t> frames_named(PosteriorView posteriors);

// For each of those frames, adds up its Gaussians' weighted precisions (b), and precisions times means (a).
void add_frame_targets(const double* means, const double* variances, int dim, PosteriorView posteriors, double* a,
                       double* b);

// Quasi-Bayes's step for one Gaussian, in place; see `moved_gaussians` in accumulate.py. `variance` may be null.
void move_gaussian(int dim, double count, const double* sums, const double* squares, double pace, double kept,
                   double per_frame, double* mean, double* variance);

// With z = [input 1], sets out[i] to the sum over n rows of precisions[i] * z z', as a packed lower triangle.
void weighted_scatters(const double* inputs, int dim, const double* precisions, int n_out, size_t n, double* out);

// Inverts a symmetric matrix. Returns false if it is not positive definite.
bool invert_symmetric(const double* matrix, int size, double* inverse);

// Maximises count * log|det A| + sum over rows w of (w.k - w'Gw / 2), one row at a time (Gales 1998, appendix B).
// `matrix` is [A b], changed in place; `start_inverse` is the inverse of the first A; `covariances` are the G^-1.
void improve_rows(int dim, double count, const double* linear, const double* covariances, int iterations,
                  bool allow_reflection, double* matrix, const double* start_inverse);

}  // namespace qb
