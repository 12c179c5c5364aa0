#include "graph.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace qb {

void ArcList::check() const {
  const int64_t n = finals.size();
  require(start >= 0 && start < n, "the graph has no start state");
  for (const Arc& arc : arcs) {
    require(arc.source >= 0 && arc.source < n && arc.target >= 0 && arc.target < n, "an arc leads to no state");
    require(arc.input >= 0 && arc.output >= 0, "an arc has a negative symbol");
    require(arc.cost > -kInfinity, "an arc's cost is not a number");
  }
  for (float cost : finals) require(cost > -kInfinity, "a final cost is not a number");
}

std::vector<int32_t> ArcList::group() {
  std::vector<int32_t> first(finals.size() + 1, 0);
  for (const Arc& arc : arcs) ++first[arc.source + 1];
  std::partial_sum(first.begin(), first.end(), first.begin());
  std::vector<int32_t> next = first;
  std::vector<Arc> grouped(arcs.size());
  for (const Arc& arc : arcs) grouped[next[arc.source]++] = arc;
  arcs = std::move(grouped);
  return first;
}

void ArcList::bypass_epsilons() {
  constexpr int kMostCopies = 8, kLongestChain = 2;
  const std::vector<int32_t> first = group();
  ArcList result;
  result.arcs.reserve(arcs.size());
  std::vector<int32_t> numbers(finals.size(), -1), reached;
  auto number = [&](int32_t state) {
    if (numbers[state] < 0) numbers[state] = result.add_state(finals[state]), reached.push_back(state);
    return numbers[state];
  };
  auto can_bypass = [&](const Arc& arc) {
    const auto begin = arcs.begin() + first[arc.target], end = arcs.begin() + first[arc.target + 1];
    return !arc.input && finals[arc.target] == kInfinity && end - begin <= kMostCopies &&
           !(arc.output && std::any_of(begin, end, [](const Arc& next) { return next.output; }));
  };
  auto add = [&](auto& self, const Arc& arc, int chain) -> void {
    if (chain == kLongestChain || !can_bypass(arc))
      return result.arcs.push_back({numbers[arc.source], number(arc.target), arc.input, arc.output, arc.cost});
    for (int a = first[arc.target]; a < first[arc.target + 1]; ++a) {
      const Arc& next = arcs[a];
      self(self, {arc.source, next.target, next.input, arc.output + next.output, arc.cost + next.cost}, chain + 1);
    }
  };
  number(start);
  for (size_t s = 0; s < reached.size(); ++s)
    for (int a = first[reached[s]], end = first[reached[s] + 1]; a < end; ++a) add(add, arcs[a], 0);
  *this = std::move(result);
}

SearchGraph::SearchGraph(ArcList graph, const std::vector<int32_t>& label_pdfs)
    : start(graph.start), n_labels(int(label_pdfs.size())), states(graph.finals.size()), finals(graph.finals) {
  graph.check();
  const std::vector<int32_t> first = graph.group();
  std::vector<int32_t> waiting(states.size(), 0), order;  // epsilon arcs into each state that are not yet followed
  arcs.reserve(graph.arcs.size());
  words.reserve(graph.arcs.size());
  for (size_t s = 0; s < states.size(); ++s) {
    for (bool epsilon : {false, true}) {
      (epsilon ? states[s].first_epsilon : states[s].first) = int32_t(arcs.size());
      for (int a = first[s]; a < first[s + 1]; ++a) {
        const ArcList::Arc& arc = graph.arcs[a];
        if ((arc.input == 0) != epsilon) continue;
        require(arc.input < n_labels && label_pdfs[arc.input] >= 0, "an arc has a label that the model lacks");
        arcs.push_back({arc.target, arc.input, label_pdfs[arc.input], arc.cost});
        words.push_back(arc.output);
        n_pdfs = std::max(n_pdfs, arcs.back().pdf + 1);
        waiting[arc.target] += epsilon;
      }
    }
    states[s].end = int32_t(arcs.size());
  }
  for (size_t s = 0; s < states.size(); ++s)
    if (!waiting[s]) order.push_back(int32_t(s));
  for (size_t next = 0; next < order.size(); ++next) {
    const State state = states[order[next]];
    for (int a = state.first_epsilon; a < state.end; ++a) {
      if (--waiting[arcs[a].target]) continue;
      states[arcs[a].target].depth = state.depth + 1;  // `order` is by depth, so the last arc in is the deepest
      order.push_back(arcs[a].target);
    }
  }
  require(order.size() == states.size(), "the graph has a cycle of arcs that consume no frame");
}

SearchGraph SearchGraph::part(const std::vector<int32_t>& kept) const {
  require(std::is_sorted(kept.begin(), kept.end()), "the states are not in ascending order");
  require(std::binary_search(kept.begin(), kept.end(), start), "the start state is missing");
  require(kept.front() >= 0 && kept.back() < int64_t(states.size()), "no such state");
  std::vector<bool> is_kept(states.size(), false);
  for (const int32_t state : kept) is_kept[state] = true;
  auto number = [&](int32_t state) { return int32_t(std::lower_bound(kept.begin(), kept.end(), state) - kept.begin()); };
  ArcList result;
  result.start = number(start);
  std::vector<int32_t> label_pdfs(n_labels, -1);
  for (const int32_t state : kept) {
    const int32_t source = result.add_state(finals[state]);
    for (int32_t a = states[state].first; a < states[state].end; ++a) {
      const Arc& arc = arcs[a];
      if (!is_kept[arc.target]) continue;
      result.arcs.push_back({source, number(arc.target), arc.label, words[a], arc.cost});
      label_pdfs[arc.label] = arc.pdf;
    }
  }
  return SearchGraph(std::move(result), label_pdfs);
}

}  // namespace qb
