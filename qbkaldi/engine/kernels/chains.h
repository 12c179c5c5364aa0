// Viterbi over plain chains of states, for scoring many strings of phones on one table.
#pragma once

#include "common.h"

namespace qb {

// For each chain, which names a column for each state, the best total along it over the frames of `table`. That is
// (n_frames, n_columns), and finite. A state takes one frame or more. One of column 0 may be left out, and costs
// `pause_cost` unless it is at either end. The total is minus infinity if the frames are too few.
std::vector<float> chain_scores(const float* table, int n_frames, int n_columns,
                                const std::vector<std::vector<int32_t>>& chains, float pause_cost);

}  // namespace qb
