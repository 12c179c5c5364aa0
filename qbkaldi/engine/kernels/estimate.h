// The inner loops of fMLLR.
#pragma once

#include "common.h"

namespace qb {

// Inverts a symmetric matrix. Returns false if it is not positive definite.
bool invert_symmetric(const double* matrix, int size, double* inverse);

// Maximises count * log|det A| + sum over rows w of (w.k - w'Gw / 2), one row at a time (Gales 1998, appendix B).
// `matrix` is [A b], changed in place; `start_inverse` is the inverse of the first A; `covariances` are the G^-1.
void improve_rows(int dim, double count, const double* linear, const double* covariances, int iterations,
                  bool allow_reflection, double* matrix, const double* start_inverse);

}  // namespace qb
