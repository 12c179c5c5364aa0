// Forward-backward over a chain of states that each take one stretch of frames, with a distribution of its length.
#pragma once

#include "common.h"

namespace qb {

// Views of the arrays of an engine.stretches.Stretches, which says what they hold.
struct Stretches {
  int n_states;
  const int32_t *earliest, *latest;
  const float *means, *precisions;
  const float *anchors, *stiffness, *edge_weights;
  const int32_t* length_rows;
  const double* length_table;
  int n_rows, n_lengths;
  float scale, freedom;
};

// By state. The moments must be zero beforehand.
struct StretchResults {
  double *medians, *spreads, *counts, *sums, *squares;
};

// `edges` has a score for each of the n_frames + 1 times at which a state can end.
void place_stretches(const Stretches& chain, const float* frames, const float* edges, int n_frames, int dim,
                     const StretchResults& results);

}  // namespace qb
