// Beam search over a graph: the best path, and posteriors by forward-backward over the paths near it.
#pragma once

#include <memory>

#include "graph.h"
#include "scorer.h"

namespace qb {

constexpr double kSmallestPosterior = 1e-5;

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
  Posteriors word_posteriors;   // that the graph puts a word out at a frame; entries for the same pair add up
  std::vector<int32_t> states;  // those on the paths that enter the posteriors, ascending
};

// The cheapest path so far, wherever it ends. Without any path there are no labels.
struct Leader {
  std::vector<int32_t> labels;
  float cost_of_ending = kInfinity;  // how much dearer the best path is that ends in a final state
};

// A search that takes its frames a stretch at a time. Its result depends neither on the stretches nor on looking at it.
class OngoingSearch {
 public:
  virtual ~OngoingSearch() = default;
  virtual void advance(Scorer* scorer) = 0;
  virtual Leader leader() const = 0;
  // The result if the frames ended here, or, without `to_finals`, if every state were final. The search can go on.
  virtual SearchResult result(bool to_finals) = 0;
};

// `label_costs` holds graph.n_labels costs that are added to the arcs' own. `graph` must outlive the search.
std::unique_ptr<OngoingSearch> start_search(const SearchGraph& graph, const float* label_costs,
                                            const SearchOptions& options);

// All frames at once.
SearchResult search(const SearchGraph& graph, Scorer* scorer, const float* label_costs, const SearchOptions& options);

}  // namespace qb
