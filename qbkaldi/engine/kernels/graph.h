// Weighted transducers: as lists of arcs while they are built, and laid out for search.
#pragma once

#include <functional>
#include <memory>
#include <unordered_map>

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

// A graph from labels to words, laid out as in OpenFst's const files, so that one can be searched where it is mapped.
// Those files do not align their arrays.
class SearchGraph {
 public:
#pragma pack(push, 1)
  struct Arc {
    int32_t label, word;
    float cost;
    int32_t target;
  };
  struct State {
    float final_cost;
    uint32_t first, n_arcs, n_epsilons, n_without_word;
  };
#pragma pack(pop)
  // Arrays that stay as they are for as long as `owner` lives.
  struct Rows {
    const State* states;
    const Arc* arcs;
    size_t n_states, n_arcs;
    std::shared_ptr<const void> owner;
  };
  using Pdfs = std::shared_ptr<const std::vector<int32_t>>;

  // Both refuse a graph with a cycle of epsilon arcs. `rest` is called now and then while the rows are read through.
  SearchGraph(int start, Rows rows, Pdfs label_pdfs, const std::function<void()>& rest = [] {});
  SearchGraph(ArcList graph, Pdfs label_pdfs);
  // Some states, in ascending order and with the start among them, and every arc between two of them.
  // Each word costs `word_cost` more.
  SearchGraph part(const std::vector<int32_t>& kept, float word_cost) const;

  int32_t pdf(int32_t label) const { return (*label_pdfs_)[label]; }
  // The most epsilon arcs in a row that lead to a state.
  int32_t depth(int32_t state) const { return depths_[state] < kDeep ? depths_[state] : great_depths_.at(state); }

  int start, n_labels, n_pdfs = 0;
  const State* states;
  const Arc* arcs;
  size_t n_states, n_arcs;

 private:
  struct Epsilon {
    int32_t source, target;
  };
  static constexpr int kDeep = 255;

  std::vector<Epsilon> check_rows(const std::function<void()>& rest);
  void find_depths(const std::vector<Epsilon>& epsilons);

  std::shared_ptr<const void> owner_;
  Pdfs label_pdfs_;
  std::vector<uint8_t> depths_;  // a byte, since each process has its own
  std::unordered_map<int32_t, int32_t> great_depths_;
};

}  // namespace qb
