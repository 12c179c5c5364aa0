// Weighted transducers: as lists of arcs while they are built, and laid out for search.
#pragma once

#include "common.h"

namespace qb {

struct ArcList {
  struct Arc {
    int32_t source, target, input, output;
    float cost;
  };

  int add_state(float final_cost = kInfinity) {
    finals.push_back(final_cost);
    return int(finals.size()) - 1;
  }
  void check() const;
  // Groups the arcs by source, keeping their order, and returns where each state's arcs start.
  std::vector<int32_t> group();
  // Replaces epsilon arcs by copies of the few arcs that follow them, and drops the states that are then out of reach.
  // Every path keeps its labels, its cost, and the frames at which it puts out its words.
  void bypass_epsilons();

  int start = 0;
  std::vector<Arc> arcs;
  std::vector<float> finals;
};

// A graph from labels to words. Each state's arcs that consume a frame come first, then its epsilon arcs.
struct SearchGraph {
  struct Arc {
    int32_t target, label, pdf;
    float cost;
  };
  struct State {
    int32_t first, first_epsilon, end;
    int32_t depth;  // the most epsilon arcs in a row that lead here
  };

  // Refuses a graph with a cycle of epsilon arcs.
  SearchGraph(ArcList graph, const std::vector<int32_t>& label_pdfs);
  // Some states, in ascending order and with the start among them, and every arc between two of them.
  SearchGraph part(const std::vector<int32_t>& kept) const;

  int start, n_labels, n_pdfs = 0;
  std::vector<State> states;
  std::vector<Arc> arcs;
  std::vector<int32_t> words;  // by arc
  std::vector<float> finals;
};

}  // namespace qb
