// Viterbi over plain chains of states, for scoring many strings of phones on one table.
#pragma once

#include "common.h"

namespace qb {

// The best total over the frames of `table`, (n_frames, n_columns), along `chain`, which names a column for each state.
// A state takes one frame or more. One of column 0 may be left out, and costs `pause_cost` unless it is at either end.
// Returns minus infinity if the frames are too few.
float chain_score(const float* table, int n_frames, int n_columns, const int32_t* chain, int n_states,
                  float pause_cost);

}  // namespace qb
