#include "chains.h"

#include <algorithm>

namespace qb {

static void step(const float* from, const float* entering, const float* skipping, const float* scores,
                 const int32_t* chain, int first, int end, float* __restrict to) {
  for (int state = first; state < end; ++state) {
    const float moved = std::max(from[state + 1] + entering[state], from[state] + skipping[state]);
    to[state] = std::max(from[state + 2], moved) + scores[chain[state]];
  }
}

float chain_score(const float* table, int n_frames, int n_columns, const int32_t* chain, int n_states,
                  float pause_cost) {
  require(n_states > 0, "a chain has no state");
  std::vector<float> entering(n_states, 0.0f), skipping(n_states, -kInfinity);
  for (int state = 0; state < n_states; ++state) {
    require(chain[state] >= 0 && chain[state] < n_columns, "a column is out of range");
    if (chain[state] == 0 && state > 0 && state < n_states - 1) entering[state] = -pause_cost;
    if (state > 0 && chain[state - 1] == 0) skipping[state] = 0;
  }
  // Two slots come before the first state, and the path starts in the second.
  std::vector<float> before(n_states + 2, -kInfinity), now(n_states + 2, -kInfinity);
  before[1] = 0;
  for (int frame = 0; frame < n_frames; ++frame, table += n_columns) {
    // A frame moves on by two states at most, so the others cannot be reached or cannot reach the end.
    const int first = std::max(0, n_states - 2 * (n_frames - frame) - 1), end = std::min(n_states, 2 * frame + 2);
    step(before.data(), entering.data(), skipping.data(), table, chain, first, end, now.data() + 2);
    now[1] = -kInfinity;
    before.swap(now);
  }
  const float without_last = chain[n_states - 1] == 0 ? before[n_states] : -kInfinity;
  return std::max(before[n_states + 1], without_last);
}

}  // namespace qb
