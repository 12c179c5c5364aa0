// Forward-backward over the links that a band has kept, in plain numbers that are scaled row by row.
#pragma once

#include "search.h"

namespace qb {

// An arc taken into a state of a row. Row r is reached with r frames.
struct WeightedLink {
  int32_t row, source, target, arc;
  float weight;   // of the best way through it to its target, as a share of the best way there
  double onward;  // the weight of all ways on from its target, on any scale that its row shares
};

// `links` are in reverse order of time: by row, and in each row the epsilons before the others. The last row's scale
// is 1. Adds the posteriors and the states to `result`, and returns the logarithm of the weight of all paths.
// That is not finite if a double cannot hold the weights.
double sum_band_paths(const SearchGraph& graph, const std::vector<WeightedLink>& links, SearchResult* result);

}  // namespace qb
