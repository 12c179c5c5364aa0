// Beam search over a graph: the best path, and posteriors by forward-backward over the paths near it.
#pragma once

#include "graph.h"
#include "scorer.h"

namespace qb {

struct SearchOptions {
  float acoustic_scale, beam;
  int min_active, max_active;
  float lattice_beam;  // paths this close to the best enter the posteriors; 0 asks for the best path alone
  bool allow_partial;  // whether a path may end in a state that is not final
};

struct SearchResult {
  bool found = false, complete = false;
  std::vector<int32_t> labels, words, word_frames;
  double cost = 0, total_cost = 0;  // of the best path, and of all paths summed
  Posteriors posteriors;
  std::vector<int32_t> states;  // those on the paths that enter the posteriors, ascending
};

// `label_costs` holds graph.n_labels costs that are added to the arcs' own.
SearchResult search(const SearchGraph& graph, Scorer* scorer, const float* label_costs, const SearchOptions& options);

}  // namespace qb
