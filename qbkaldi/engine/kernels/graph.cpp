#include "graph.h"

#include <algorithm>
#include <cmath>
#include <iterator>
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
  if (std::is_sorted(arcs.begin(), arcs.end(), [](auto& a, auto& b) { return a.source < b.source; })) return first;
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
  result.finals.reserve(finals.size());
  std::vector<int32_t> numbers(finals.size(), -1), reached;
  reached.reserve(finals.size());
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

namespace {

SearchGraph::Rows rows_of(ArcList* graph) {
  graph->check();
  const std::vector<int32_t> first = graph->group();
  const auto own = std::make_shared<std::pair<std::vector<SearchGraph::State>, std::vector<SearchGraph::Arc>>>();
  auto& [states, arcs] = *own;
  states.reserve(graph->finals.size());
  arcs.reserve(graph->arcs.size());
  for (size_t s = 0; s < graph->finals.size(); ++s)
    states.push_back({graph->finals[s], uint32_t(first[s]), uint32_t(first[s + 1] - first[s]), 0, 0});
  for (const ArcList::Arc& arc : graph->arcs) {
    arcs.push_back({arc.input, arc.output, arc.cost, arc.target});
    states[arc.source].n_epsilons += arc.input == 0;
    states[arc.source].n_without_word += arc.output == 0;
  }
  return {states.data(), arcs.data(), states.size(), arcs.size(), own};
}

}  // namespace

SearchGraph::SearchGraph(ArcList graph, Pdfs label_pdfs) : SearchGraph(graph.start, rows_of(&graph), label_pdfs) {}

SearchGraph::SearchGraph(int start, Rows rows, Pdfs label_pdfs, const std::function<void()>& rest)
    : start(start),
      n_labels(int(label_pdfs->size())),
      states(rows.states),
      arcs(rows.arcs),
      n_states(rows.n_states),
      n_arcs(rows.n_arcs),
      owner_(std::move(rows.owner)),
      label_pdfs_(std::move(label_pdfs)) {
  find_depths(check_rows(rest));
}

// Returns the epsilon arcs, by source.
std::vector<SearchGraph::Epsilon> SearchGraph::check_rows(const std::function<void()>& rest) {
  constexpr size_t kStatesAtOnce = 1 << 17;
  require(std::max(n_states, n_arcs) < size_t(std::numeric_limits<int32_t>::max() - 64), "the graph is too large");
  require(start >= 0 && size_t(start) < n_states, "the graph has no start state");
  std::vector<Epsilon> epsilons;
  for (size_t s = 0; s < n_states; ++s) {
    const State state = states[s];
    require(state.final_cost > -kInfinity, "a final cost is not a number");
    require(uint64_t(state.first) + state.n_arcs <= n_arcs, "a state has arcs that are not there");
    const size_t n_before = epsilons.size();
    for (uint32_t a = state.first; a < state.first + state.n_arcs; ++a) {
      const Arc arc = arcs[a];
      require(arc.target >= 0 && size_t(arc.target) < n_states, "an arc leads to no state");
      require(arc.label >= 0 && arc.word >= 0, "an arc has a negative symbol");
      require(arc.cost > -kInfinity, "an arc's cost is not a number");
      require(arc.label < n_labels && pdf(arc.label) >= 0, "an arc has a label that the model lacks");
      n_pdfs = std::max(n_pdfs, pdf(arc.label) + 1);
      if (!arc.label) epsilons.push_back({int32_t(s), arc.target});
    }
    require(epsilons.size() - n_before == state.n_epsilons, "a state miscounts its arcs that consume no frame");
    if ((s + 1) % kStatesAtOnce == 0) rest();
  }
  rest();
  return epsilons;
}

void SearchGraph::find_depths(const std::vector<Epsilon>& epsilons) {
  depths_.assign(n_states, 0);
  if (epsilons.empty()) return;
  std::vector<int32_t> waiting(n_states, 0);  // epsilon arcs into each state that are not yet followed
  for (const Epsilon& arc : epsilons) ++waiting[arc.target];
  std::vector<Epsilon> level, next;  // the arcs that leave the states of one depth
  std::copy_if(epsilons.begin(), epsilons.end(), std::back_inserter(level),
               [&](const Epsilon& arc) { return !waiting[arc.source]; });
  const auto by_source = [](const Epsilon& a, const Epsilon& b) { return a.source < b.source; };
  size_t n_followed = 0;
  for (int32_t depth = 1; !level.empty(); ++depth) {
    for (const Epsilon& arc : level) {
      if (--waiting[arc.target]) continue;
      depths_[arc.target] = uint8_t(std::min(depth, kDeep));
      if (depth >= kDeep) great_depths_[arc.target] = depth;
      const auto onward = std::equal_range(epsilons.begin(), epsilons.end(), Epsilon{arc.target, 0}, by_source);
      next.insert(next.end(), onward.first, onward.second);
    }
    n_followed += level.size();
    level.swap(next);
    next.clear();
  }
  require(n_followed == epsilons.size(), "the graph has a cycle of arcs that consume no frame");
}

SearchGraph SearchGraph::part(const std::vector<int32_t>& kept, float word_cost) const {
  require(std::is_sorted(kept.begin(), kept.end()), "the states are not in ascending order");
  require(std::binary_search(kept.begin(), kept.end(), start), "the start state is missing");
  require(kept.front() >= 0 && kept.back() < int64_t(n_states), "no such state");
  std::vector<bool> is_kept(n_states, false);
  for (const int32_t state : kept) is_kept[state] = true;
  auto number = [&](int32_t state) { return int32_t(std::lower_bound(kept.begin(), kept.end(), state) - kept.begin()); };
  ArcList result;
  result.start = number(start);
  for (const int32_t s : kept) {
    const State state = states[s];
    const int32_t source = result.add_state(state.final_cost);
    for (uint32_t a = state.first; a < state.first + state.n_arcs; ++a) {
      const Arc arc = arcs[a];
      const float cost = arc.word ? arc.cost + word_cost : arc.cost;
      if (is_kept[arc.target]) result.arcs.push_back({source, number(arc.target), arc.label, arc.word, cost});
    }
  }
  return SearchGraph(std::move(result), label_pdfs_);
}

}  // namespace qb
