// Accumulating statistics.
#pragma once

#include "common.h"

namespace qb {

// The entries of some posteriors, Gaussian by Gaussian.
struct EntriesByGaussian {
  EntriesByGaussian(PosteriorView posteriors, int n_gaussians);

  // Writes a row for each of `ids`: the sums of its weights, of its weighted frames, and of their weighted squares.
  void sum_moments(const float* frames, int dim, double* counts, double* sums, double* squares) const;

  std::vector<int32_t> ids;  // those that have entries, ascending
  std::vector<size_t> ends;  // of the entries of each
  std::vector<WeightedFrame> entries;
};

// Where the statistics of a transform's rows go; see AffineStats in model/stats.py. With z = [input 1], row i has the
// sums of targets[i] * z, and of precisions[i] * z z' as a packed lower triangle.
struct RowMoments {
  double* linear;     // (dim, dim + 1)
  double* quadratic;  // (dim, (dim + 1) * (dim + 2) / 2)
};

// Of n rows of inputs, targets and precisions.
void row_moments(const double* inputs, const double* targets, const double* precisions, size_t n, int dim,
                 RowMoments out);

struct Gaussians {
  const double *means, *variances;
  size_t n;
};

// Of frames, whose precisions are the weighted sums of their Gaussians', and whose targets those of the precisions
// times the means. Products, and the sums of a few hundred, have the precision T.
template <class T>
void frame_row_moments(const float* frames, int dim, PosteriorView posteriors, Gaussians gaussians, RowMoments out);

}  // namespace qb
