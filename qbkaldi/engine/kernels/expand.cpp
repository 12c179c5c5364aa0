#include "expand.h"

#include <algorithm>
#include <tuple>

namespace qb {

Lexicon::Lexicon(ArcList graph) : graph_(std::move(graph)) {
  graph_.check();
  std::stable_sort(graph_.arcs.begin(), graph_.arcs.end(), [](auto& a, auto& b) { return a.output < b.output; });
  first_ = graph_.group();
}

ArcList Lexicon::spell(const std::vector<int32_t>& words) const {
  using Place = std::pair<int32_t, size_t>;  // a state of the lexicon, and the number of words put out
  ArcList result;
  Arena arena;
  ArenaMap<Place, int> numbers(&arena);
  std::vector<Place> places;
  auto number = [&](Place place) {
    auto [found, fresh] = numbers.try_emplace(place, int(places.size()));
    if (fresh) {
      places.push_back(place);
      result.add_state(place.second == words.size() ? graph_.finals[place.first] : kInfinity);
    }
    return found->second;
  };
  number({graph_.start, 0});
  for (size_t source = 0; source < places.size(); ++source) {
    const auto [state, done] = places[source];
    const auto begin = graph_.arcs.begin() + first_[state], end = graph_.arcs.begin() + first_[state + 1];
    auto follow = [&](int32_t word, size_t then_done) {
      auto arc = std::lower_bound(begin, end, word, [](auto& a, int32_t w) { return a.output < w; });
      for (; arc != end && arc->output == word; ++arc)
        result.arcs.push_back({int32_t(source), number({arc->target, then_done}), arc->input, word, arc->cost});
    };
    follow(0, done);
    if (done < words.size()) follow(words[done], done + 1);
  }
  return result;
}

ContextExpander::ContextExpander(int width, int centre, std::set<int32_t> transparent, HmmOf hmm_of)
    : n_left_(centre),
      n_right_(width - centre - 1),
      transparent_(std::move(transparent)),
      hmm_of_(std::move(hmm_of)),
      known_(std::max(width, 1)) {
  require(n_left_ >= 0 && n_right_ >= 0, "the centre is outside the window");
}

const ArcList* ContextExpander::hmm(const Phones& window) {
  if (const uint32_t number = known_.find(window)) return hmms_[number - 1];
  hmms_.push_back(hmm_of_(window));
  known_.add(window, uint32_t(hmms_.size()));
  return hmms_.back();
}

// For each state, the right contexts that can follow it on a path to a final state. A dead end has none.
std::vector<ArenaSet<Phones>> ContextExpander::futures(const ArcList& phones, Arena* arena) const {
  using Arcs = ArenaVector<const ArcList::Arc*>;
  std::vector<Arcs> entering(phones.finals.size(), Arcs(arena));
  for (const ArcList::Arc& arc : phones.arcs) entering[arc.target].push_back(&arc);
  std::vector<ArenaSet<Phones>> result(phones.finals.size(), ArenaSet<Phones>(arena));
  std::vector<std::pair<int, Phones>> pending;
  for (size_t s = 0; s < result.size(); ++s)
    if (phones.finals[s] < kInfinity) pending.emplace_back(int(s), Phones(n_right_, 0));
  while (!pending.empty()) {
    auto [state, future] = std::move(pending.back());
    pending.pop_back();
    if (!result[state].insert(future).second) continue;
    for (const ArcList::Arc* arc : entering[state]) {
      Phones earlier = future;
      if (is_context(arc->input)) earlier.insert(earlier.begin(), arc->input), earlier.pop_back();
      pending.emplace_back(arc->source, std::move(earlier));
    }
  }
  return result;
}

// A junction between HMMs is a state of `phones`, the phones before it, and a promise of the phones after it.
ArcList ContextExpander::expand(ArcList phones) {
  constexpr size_t kUsualGrowth = 16;
  phones.check();
  const std::vector<int32_t> first = phones.group();
  Arena arena;
  const std::vector<ArenaSet<Phones>> ahead = futures(phones, &arena);
  using Junction = std::tuple<int, Phones, Phones>;
  ArcList result;
  ArenaMap<Junction, int> junctions(&arena);
  std::vector<const std::pair<const Junction, int>*> pending;
  ArenaMap<std::pair<const ArcList*, int>, int> entries(&arena);  // one copy of an HMM serves all arcs into a junction

  auto junction = [&](int state, const Phones& left, const Phones& right) {
    auto [found, fresh] = junctions.try_emplace({state, left, right}, 0);
    if (fresh) {
      found->second = result.add_state(right.empty() || right[0] == 0 ? phones.finals[state] : kInfinity);
      pending.push_back(&*found);
    }
    return found->second;
  };
  auto entry = [&](const ArcList* model, int exit) {
    auto [found, fresh] = entries.try_emplace({model, exit}, int(result.finals.size()));
    const int base = found->second;
    if (fresh) {
      result.finals.resize(base + model->finals.size() - 1, kInfinity);
      auto placed = [&](int state) { return state == 1 ? exit : base + std::max(state - 1, 0); };
      for (const ArcList::Arc& arc : model->arcs)
        result.arcs.push_back({placed(arc.source), placed(arc.target), arc.input, 0, arc.cost});
    }
    return base;
  };

  result.arcs.reserve(kUsualGrowth * phones.arcs.size());
  result.start = result.add_state();
  for (const Phones& right : ahead[phones.start])
    result.arcs.push_back({result.start, junction(phones.start, Phones(n_left_, 0), right), 0, 0, 0});
  for (size_t next = 0; next < pending.size(); ++next) {
    const auto& [state, left, promised] = pending[next]->first;
    const int source = pending[next]->second;
    for (int a = first[state]; a < first[state + 1]; ++a) {
      const ArcList::Arc& arc = phones.arcs[a];
      const bool shifts = is_context(arc.input);
      if (shifts && n_right_ && int32_t(promised[0]) != arc.input) continue;
      // The right contexts that keep the promise are those that start with what remains of it.
      const Phones kept(promised.begin() + (shifts && n_right_), promised.end());
      const ArenaSet<Phones>& rights = ahead[arc.target];
      for (auto right = rights.lower_bound(kept);
           right != rights.end() && std::equal(kept.begin(), kept.end(), right->begin()); ++right) {
        Phones window = left;
        window.push_back(arc.input);
        const Phones then_left = shifts ? window.substr(1) : left;
        window += *right;
        const ArcList* model = arc.input ? hmm(window) : nullptr;
        if (arc.input && !model) continue;
        const int exit = junction(arc.target, then_left, *right);
        const int target = model ? entry(model, exit) : exit;
        result.arcs.push_back({source, target, 0, arc.output, arc.cost});
      }
    }
  }
  return result;
}

}  // namespace qb
