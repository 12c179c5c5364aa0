#include "band.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "four.h"
#include "path_sums.h"

namespace qb {
namespace {

constexpr size_t kMostCells = 1 << 23, kMostEpsilons = 64;

typedef int32_t Counts __attribute__((vector_size(16)));

Four below(Four costs, float limit) { return costs < limit ? costs : Four{} + kInfinity; }  // also drops a NaN

// Counting from 0. There must be room for `size` values, rounded up to four.
float nth_lowest(float* values, int size, int n) {
  constexpr int kFew = 40;  // up to here, comparing all pairs is quicker than branches that cannot be foreseen
  if (size > kFew) {
    std::nth_element(values, values + n, values + size);
    return values[n];
  }
  for (int i = size; i % 4; ++i) values[i] = kInfinity;
  Four found = Four{} - kInfinity;
  for (int i = 0; i < size; i += 4) {
    const Four own = four(values + i);
    Counts n_lower = {};
    for (int j = 0; j < size; ++j) n_lower -= values[j] < own;
    found = (n_lower <= n) & (own > found) ? own : found;
  }
  return std::max({found[0], found[1], found[2], found[3]});
}

struct Step {
  int32_t source, target;
  float cost;
  int32_t arc;
};

// The costs of reaching the states with some number of frames, relative to the row before's lowest.
struct Row {
  int begin, end;  // multiples of four; costs outside are infinite, and are not stored
  float lowest, highest;  // only states up to `highest` go on
};

class Band {
 public:
  Band(const SearchGraph& graph, Scorer* scorer, const SearchOptions& options)
      : graph_(graph), scorer_(*scorer), options_(options), size_((int(graph.n_states) + 3) / 4 * 4) {}

  // Returns whether the graph suits.
  bool lay_out(const float* label_costs) {
    pdfs_.assign(size_, -1), loop_costs_.assign(size_, kInfinity), entering_.assign(size_ + 1, 0);
    for (int s = 0; s < int(graph_.n_states); ++s) {
      const SearchGraph::State state = graph_.states[s];
      first_jumps_.push_back(int(jumps_.size()));
      for (int a = state.first; a < int(state.first + state.n_arcs); ++a) {
        const SearchGraph::Arc arc = graph_.arcs[a];
        const int32_t pdf = graph_.pdf(arc.label);
        const Step step{s, arc.target, arc.label ? arc.cost + label_costs[arc.label] : arc.cost, a};
        steps_.push_back(step), ++entering_[arc.target + 1];
        if (!arc.label) epsilons_.push_back(step);
        else if (pdfs_[arc.target] >= 0 && pdfs_[arc.target] != pdf) return false;
        else if (pdfs_[arc.target] = pdf; arc.target == s) loop_costs_[s] = std::min(loop_costs_[s], step.cost);
        else jumps_.push_back(step);
      }
    }
    if (epsilons_.size() > kMostEpsilons) return false;
    first_jumps_.resize(size_ + 1, int(jumps_.size()));
    std::replace(pdfs_.begin(), pdfs_.end(), -1, 0);
    auto depth = [&](const Step& step) { return graph_.depth(step.source); };
    std::stable_sort(epsilons_.begin(), epsilons_.end(), [&](auto& a, auto& b) { return depth(a) < depth(b); });
    group_by_target();
    find_reaches();
    return true;
  }

  SearchResult run() {
    table_.reset(new float[size_t(scorer_.n_frames + 1) * size_]);
    if (is_soft()) emitted_.reset(new float[size_t(scorer_.n_frames + 1) * size_]);
    living_.resize(size_), rows_.reserve(scorer_.n_frames + 1);
    rows_.push_back({0, size_, 0, 0});
    std::fill_n(costs(0), size_, kInfinity);
    costs(0)[graph_.start] = 0;
    follow_epsilons(0, kInfinity);
    for (int frame = 0; frame < scorer_.n_frames; ++frame)
      if (!consume(frame)) return {};
    return finish();
  }

  // Adds the posteriors of all paths within the lattice beam to a result that is complete. Returns whether it could.
  bool sum_paths(SearchResult* result) const {
    const double log_total = sum_band_paths(graph_, links_within_beam(), result);
    result->total_cost = result->cost - log_total;
    return std::isfinite(log_total);
  }

 private:
  // The states of a row from which the end can be reached within the lattice beam.
  struct Ways {
    explicit Ways(int size) : slack(size, kInfinity), onward(size) {}

    void add(int state, float extra, double weight) {
      if (slack[state] == kInfinity) states.push_back(state);
      slack[state] = std::min(slack[state], extra);
      onward[state] += weight;
    }
    void rescale() {
      double largest = 0;
      for (const int s : states) largest = std::max(largest, onward[s]);
      for (const int s : states) onward[s] /= largest;
    }
    void clear() {
      for (const int s : states) slack[s] = kInfinity, onward[s] = 0;
      states.clear();
    }

    std::vector<int> states;
    std::vector<float> slack;    // how much dearer than the best path the best one through each state is
    std::vector<double> onward;  // as in WeightedLink
  };

  bool is_soft() const { return options_.lattice_beam > 0; }
  float* emitted(int row) const { return &emitted_[size_t(row) * size_]; }

  // Epsilons may yet lower these costs, and widen the row.
  void keep_emitted(int index) {
    const Row& row = rows_[index];
    std::copy(costs(index) + row.begin, costs(index) + row.end, emitted(index) + row.begin);
    for (const Step& step : epsilons_)
      if (step.target < row.begin || step.target >= row.end) emitted(index)[step.target] = kInfinity;
  }

  // The cost with which a step that takes a frame gets to `row`, before that frame's score.
  float cost_before_score(int row, const Step& step) const {
    const float from = cost(row - 1, step.source);
    const bool goes_on = graph_.arcs[step.arc].label && from <= rows_[row - 1].highest;
    return goes_on ? from - rows_[row - 1].lowest + step.cost : kInfinity;
  }

  std::vector<WeightedLink> links_within_beam() const {
    std::vector<WeightedLink> links;
    Ways here(size_), earlier(size_);
    const auto is_within = [&](float extra) { return extra <= options_.lattice_beam && extra < kInfinity; };
    const auto link = [&](int row, const Step& step, float detour, Ways* sources) {
      const float extra = here.slack[step.target] + detour;
      if (!is_within(extra)) return;
      links.push_back({row, step.source, step.target, step.arc, std::exp(-detour), here.onward[step.target]});
      sources->add(step.source, extra, links.back().weight * links.back().onward);
    };

    const int last = scorer_.n_frames;
    const auto total = [&](int s) { return cost(last, s) + graph_.states[s].final_cost; };
    float best = kInfinity;
    for (int s = 0; s < int(graph_.n_states); ++s) best = std::min(best, total(s));
    for (int s = 0; s < int(graph_.n_states); ++s)
      if (is_within(total(s) - best)) here.add(s, total(s) - best, std::exp(double(best - total(s))));

    for (int row = last;; --row) {
      const size_t first_link = links.size();
      for (auto step = epsilons_.rbegin(); step != epsilons_.rend(); ++step)
        if (here.slack[step->target] < kInfinity)
          link(row, *step, cost(row, step->source) + step->cost - cost(row, step->target), &here);
      if (row == 0) {
        for (size_t i = first_link; i < links.size(); ++i) links[i].onward /= here.onward[graph_.start];
        return links;
      }
      for (const int s : here.states) {
        const Step *first = steps_.data() + entering_[s], *end = steps_.data() + entering_[s + 1];
        float cheapest = kInfinity;
        for (const Step* step = first; step != end; ++step) cheapest = std::min(cheapest, cost_before_score(row, *step));
        const float above_epsilons = emitted(row)[s] - cost(row, s);
        for (const Step* step = first; step != end; ++step)
          link(row, *step, cost_before_score(row, *step) - cheapest + above_epsilons, &earlier);
      }
      earlier.rescale();
      here.clear();
      std::swap(here, earlier);
    }
  }

  float* costs(int row) const { return &table_[size_t(row) * size_]; }
  float cost(int row, int s) const { return s >= rows_[row].begin && s < rows_[row].end ? costs(row)[s] : kInfinity; }

  void group_by_target() {
    std::partial_sum(entering_.begin(), entering_.end(), entering_.begin());
    std::vector<int> next = entering_;
    for (const Step& step : std::vector<Step>(steps_)) steps_[next[step.target]++] = step;
  }

  void find_reaches() {
    lowest_reach_.resize(size_), highest_reach_.resize(size_);
    std::iota(lowest_reach_.begin(), lowest_reach_.end(), 0);
    std::iota(highest_reach_.begin(), highest_reach_.end(), 0);
    for (const Step& jump : jumps_) {
      lowest_reach_[jump.source] = std::min(lowest_reach_[jump.source], jump.target);
      highest_reach_[jump.source] = std::max(highest_reach_[jump.source], jump.target);
    }
    for (int s = 1; s < size_; ++s) highest_reach_[s] = std::max(highest_reach_[s], highest_reach_[s - 1]);
    for (int s = size_ - 2; s >= 0; --s) lowest_reach_[s] = std::min(lowest_reach_[s], lowest_reach_[s + 1]);
  }

  void follow_epsilons(int index, float limit) {
    Row& row = rows_[index];
    float* own = costs(index);
    for (const Step& step : epsilons_) {
      const float reached = cost(index, step.source) + step.cost;
      if (!(reached < limit)) continue;
      while (row.begin > step.target) own[--row.begin] = kInfinity;
      while (row.begin % 4) own[--row.begin] = kInfinity;
      while (row.end <= step.target || row.end % 4) own[row.end++] = kInfinity;
      own[step.target] = std::min(own[step.target], reached);
      row.lowest = std::min(row.lowest, reached);
    }
  }

  // The beam, widened so that at least min_active states are within it.
  float fitted_beam(const Row& row, float* own) {
    Counts inside = {};
    const float highest = std::min(row.lowest + options_.beam, std::numeric_limits<float>::max());
    for (int s = row.begin; s < row.end; s += 4) inside -= four(own + s) <= highest;
    const int n_lacking = options_.min_active - (inside[0] + inside[1] + inside[2] + inside[3]);
    if (n_lacking <= 0) return options_.beam;
    float* outside = living_.data();
    int n_outside = 0;
    for (int s = row.begin; s < row.end; ++s) {
      outside[n_outside] = own[s];
      n_outside += (own[s] > highest) & (own[s] < kInfinity);
    }
    if (n_outside <= n_lacking) return kInfinity;
    return nth_lowest(outside, n_outside, n_lacking) - row.lowest;
  }

  // Makes the next row. Returns whether any state lives in it.
  bool consume(int frame) {
    Row& row = rows_[frame];
    float *own = costs(frame), *next = costs(frame + 1), *living = living_.data();
    const float beam = fitted_beam(row, own);
    const float highest = row.highest = std::min(row.lowest + beam, std::numeric_limits<float>::max());
    int first = row.begin, last = row.end - 1;
    while (own[first] > highest) ++first;
    while (own[last] > highest) --last;
    Row made{lowest_reach_[first] / 4 * 4, highest_reach_[last] / 4 * 4 + 4, 0, 0};
    std::fill(next + made.begin, next + made.end, kInfinity);
    for (int s = first / 4 * 4; s <= last; s += 4) {
      four(living + s) = four(own + s) <= highest ? four(own + s) - row.lowest : Four{} + kInfinity;
      four(next + s) = four(living + s) + four(&loop_costs_[s]);
    }
    for (const Step *jump = jumps_.data() + first_jumps_[first], *end = jumps_.data() + first_jumps_[last + 1];
         jump != end; ++jump)
      next[jump->target] = std::min(next[jump->target], living[jump->source] + jump->cost);
    offset_ += row.lowest;

    const Scorer::Frame scores(&scorer_, frame);
    for (int s = made.begin; (s = add_scores(scores, s, made.end, next)) < made.end;) scores.compute(pdfs_[s]);
    Four lows = Four{} + kInfinity;
    for (int s = made.begin; s < made.end; s += 4) lows = four(next + s) < lows ? four(next + s) : lows;
    made.lowest = std::min({lows[0], lows[1], lows[2], lows[3]});
    if (!(std::abs(made.lowest) < kInfinity)) return false;
    const float limit = std::nextafter(made.lowest + (beam == options_.beam ? beam : beam + 0.5f), kInfinity);
    for (int s = made.begin; s < made.end; s += 4) four(next + s) = below(four(next + s), limit);
    rows_.push_back(made);
    if (is_soft()) keep_emitted(frame + 1);
    follow_epsilons(frame + 1, limit);
    return rows_.back().lowest > -kInfinity;
  }

  // Stops at the first living state whose score is missing. A dead state stays dead, whatever stale score it gets.
  __attribute__((noinline)) int add_scores(const Scorer::Frame& frame, int s, int end, float* row) const {
    const Scorer::Frame scores = frame;
    const int32_t* pdfs = pdfs_.data();
    const float scale = options_.acoustic_scale;
    for (; s < end && (scores.has(pdfs[s]) | !(row[s] < kInfinity)); ++s) row[s] -= scale * scores[pdfs[s]];
    return s;
  }

  SearchResult finish() const {
    SearchResult result;
    const int last = scorer_.n_frames, n = int(graph_.n_states);
    for (int s = 0; s < n; ++s) result.complete |= cost(last, s) + graph_.states[s].final_cost < kInfinity;
    if (!result.complete && !options_.allow_partial) return result;
    auto total = [&](int s) { return cost(last, s) + (result.complete ? graph_.states[s].final_cost : 0); };
    int best = 0;
    for (int s = 1; s < n; ++s)
      if (total(s) < total(best)) best = s;
    result.found = true;
    result.cost = result.total_cost = offset_ + total(best);
    result.labels.resize(last);
    for (int row = last; const Step* step = step_into(row, best); best = step->source) {
      if (const int32_t label = graph_.arcs[step->arc].label) result.labels[--row] = label;
      if (const int32_t word = graph_.arcs[step->arc].word)
        result.words.push_back(word), result.word_frames.push_back(row);
    }
    std::reverse(result.words.begin(), result.words.end());
    std::reverse(result.word_frames.begin(), result.word_frames.end());
    return result;
  }

  // The step that gave a state its cost, found by taking each again. Null at the start.
  const Step* step_into(int row, int state) const {
    const Step* best = nullptr;
    float lowest = kInfinity;
    for (int i = entering_[state]; i < entering_[state + 1]; ++i) {
      const Step& step = steps_[i];
      if (!graph_.arcs[step.arc].label) {
        if (cost(row, step.source) + step.cost == cost(row, state)) return &step;
      } else if (const float reached = row ? cost_before_score(row, step) : kInfinity; reached < lowest) {
        lowest = reached;
        best = &step;
      }
    }
    return best;
  }

  const SearchGraph& graph_;
  Scorer& scorer_;
  const SearchOptions options_;
  const int size_;
  std::vector<Step> steps_, jumps_, epsilons_;  // all arcs by target; by source, those to another state that emit
  std::vector<int> entering_, first_jumps_;     // where each state's steps and jumps start
  std::vector<int> lowest_reach_, highest_reach_;  // of the jumps from this state on, and of those up to it
  std::vector<int32_t> pdfs_;
  std::vector<float> loop_costs_, living_;
  std::vector<Row> rows_;
  std::unique_ptr<float[]> table_, emitted_;  // by row and state; the latter has the costs before epsilons
  double offset_ = 0;
};

}  // namespace

std::optional<SearchResult> search_band(const SearchGraph& graph, Scorer* scorer, const float* label_costs,
                                        const SearchOptions& options) {
  const size_t n_states = graph.n_states;
  const bool is_soft = options.lattice_beam > 0;
  if (is_soft && (options.allow_partial || !scorer->n_frames)) return std::nullopt;
  if (!(options.beam > 0) || n_states > size_t(options.max_active) || !scorer->n_pdfs ||
      n_states * (scorer->n_frames + 1) > kMostCells)
    return std::nullopt;
  Band band(graph, scorer, options);
  if (!band.lay_out(label_costs)) return std::nullopt;
  SearchResult result = band.run();
  if (is_soft && result.found && !band.sum_paths(&result)) return std::nullopt;
  return result;
}

}  // namespace qb
