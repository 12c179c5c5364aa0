// Viterbi over plain chains of states, for scoring many strings of phones on one table.
#pragma once

#include <memory>

#include "simd.h"

namespace qb {

// One Gaussian for each column, as the terms whose product with [x, x * x, 1] is its log-density at `centre` + x.
struct Columns {
  int dim, size;
  const float* centre;
  const float* terms;  // (2 * dim + 1, size)
  const bool* silent;
};

// Log-likelihoods less each frame's best, and no lower than `floor`. Column 0 is a pause: the best silent column.
//
// Each lane has a stretch of the times, so that running sums and maxima go down the rows, and cross the lanes once.
class ChainTable {
 public:
  ChainTable(const float* frames, int n_frames, const Columns& columns, float floor);

  float at(int frame, int column) const;
  // The best total along a chain, which names a column for each state. A state takes one frame or more. One of
  // column 0 may be left out, and costs `pause_cost` unless it is at either end.
  // Minus infinity if the frames are too few.
  float best_total(const std::vector<int32_t>& chain, float pause_cost) const;

  const int n_frames, n_columns;

 private:
  const int n_rows_;
  std::unique_ptr<Lanes[]> scores_;  // by row and column
  std::unique_ptr<Lanes[]> sums_;    // by column and row: of the scores before each time
};

}  // namespace qb
