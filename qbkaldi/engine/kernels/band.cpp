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
  int begin, end;  // whole vectors; costs outside are infinite, and are not stored
  int place;       // in the table, of the cost of `begin`
  float lowest, highest;  // only states up to `highest` go on

  int size() const { return end - begin; }
};

// The lowest and the highest of some states.
struct Reach {
  int low, high;

  void widen(Reach other) { low = std::min(low, other.low), high = std::max(high, other.high); }
};

class Band {
 public:
  Band(const SearchGraph& graph, Scorer* scorer, const SearchOptions& options)
      : graph_(graph), scorer_(*scorer), options_(options), size_(rounded_down(int(graph.n_states) + width_ - 1)) {}

  // Returns whether the graph suits.
  bool lay_out(const float* label_costs) {
    pdfs_.assign(size_, -1);
    entering_.assign(size_ + 1, 0);
    std::vector<Crossings::Arc> emitting;
    emitting.reserve(graph_.n_arcs);
    steps_.reserve(graph_.n_arcs);
    for (int s = 0; s < int(graph_.n_states); ++s) {
      const SearchGraph::State state = graph_.states[s];
      for (int a = state.first; a < int(state.first + state.n_arcs); ++a) {
        const SearchGraph::Arc arc = graph_.arcs[a];
        const Step step{s, arc.target, arc.label ? arc.cost + label_costs[arc.label] : arc.cost, a};
        steps_.push_back(step);
        ++entering_[arc.target + 1];
        if (!arc.label) {
          epsilons_.push_back(step);
          continue;
        }
        const int32_t pdf = graph_.pdf(arc.label);
        if (pdfs_[arc.target] >= 0 && pdfs_[arc.target] != pdf) return false;
        pdfs_[arc.target] = pdf;
        emitting.push_back({s, arc.target, step.cost});
      }
    }
    if (epsilons_.size() > kMostEpsilons) return false;
    auto depth = [&](const Step& step) { return graph_.depth(step.source); };
    std::stable_sort(epsilons_.begin(), epsilons_.end(), [&](auto& a, auto& b) { return depth(a) < depth(b); });
    group_by_target();
    find_reaches(emitting);
    crossings_.emplace(emitting, size_, width_);
    return true;
  }

  SearchResult run() {
    table_.reset(new float[size_t(scorer_.n_frames + 1) * size_]);
    if (is_soft()) emitted_.reset(new float[size_t(scorer_.n_frames + 1) * size_]);
    living_.assign(size_ + width_, kInfinity);
    outside_.resize(size_);
    unscored_.resize(size_);
    gain_blocks_.assign(size_, -1);
    gains_.resize(size_);
    rows_.reserve(scorer_.n_frames + 1);
    rows_.push_back({0, size_, 0, 0, 0});
    std::fill_n(table_.get(), size_, kInfinity);
    table_[graph_.start] = 0;
    follow_epsilons(kInfinity);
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
  int rounded_down(int state) const { return state & -width_; }

  // The cost with which a step that takes a frame gets to `row`, before that frame's score.
  float cost_before_score(int row, const Step& step) const {
    const float from = cost(row - 1, step.source);
    const bool goes_on = graph_.arcs[step.arc].label && from <= rows_[row - 1].highest;
    return goes_on ? from - rows_[row - 1].lowest + step.cost : kInfinity;
  }

  std::vector<WeightedLink> links_within_beam() const {
    std::vector<WeightedLink> links;
    links.reserve(16 * size_t(scorer_.n_frames));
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
        const float above_epsilons = emitted_[place(row, s)] - cost(row, s);
        for (const Step* step = first; step != end; ++step)
          link(row, *step, cost_before_score(row, *step) - cheapest + above_epsilons, &earlier);
      }
      earlier.rescale();
      here.clear();
      std::swap(here, earlier);
    }
  }

  int place(int row, int s) const { return rows_[row].place + s - rows_[row].begin; }
  bool has(int row, int s) const { return unsigned(s - rows_[row].begin) < unsigned(rows_[row].size()); }
  float cost(int row, int s) const { return has(row, s) ? table_[place(row, s)] : kInfinity; }

  void group_by_target() {
    std::partial_sum(entering_.begin(), entering_.end(), entering_.begin());
    std::vector<int> next = entering_;
    for (const Step& step : std::vector<Step>(steps_)) steps_[next[step.target]++] = step;
  }

  void find_reaches(const std::vector<Crossings::Arc>& emitting) {
    reaches_.resize(size_);
    for (int s = 0; s < size_; ++s) reaches_[s] = {s, s};
    std::vector<Reach> by_epsilons = reaches_;
    for (auto step = epsilons_.rbegin(); step != epsilons_.rend(); ++step)
      by_epsilons[step->source].widen(by_epsilons[step->target]);
    for (const Crossings::Arc& arc : emitting) reaches_[arc.source].widen(by_epsilons[arc.target]);
    for (int s = 1; s < size_; ++s) reaches_[s].high = std::max(reaches_[s].high, reaches_[s - 1].high);
    for (int s = size_ - 2; s >= 0; --s) reaches_[s].low = std::min(reaches_[s].low, reaches_[s + 1].low);
  }

  // In the latest row, up to the cost `highest`.
  void follow_epsilons(float highest) {
    const int row = int(rows_.size()) - 1;
    for (const Step& step : epsilons_) {
      const float reached = cost(row, step.source) + step.cost;
      if (!(reached <= highest && reached < kInfinity)) continue;
      float& own = table_[place(row, step.target)];
      own = std::min(own, reached);
      rows_[row].lowest = std::min(rows_[row].lowest, reached);
    }
  }

  // Sets the row's `highest`, and `living_`. The row before's survivors are all within this one, so none stays.
  Survivors survivors(Row* row, float beam) {
    row->highest = std::min(row->lowest + beam, std::numeric_limits<float>::max());
    return loops_.survivors(&table_[row->place], row->size(), row->lowest, row->highest, &living_[row->begin]);
  }

  // The beam that lets `n_lacking` more states go on.
  float widened_beam(const Row& row, int n_lacking) {
    const int n_outside = loops_.between(&table_[row.place], row.size(), row.highest, outside_.data());
    if (n_outside <= n_lacking) return kInfinity;
    return nth_lowest(outside_.data(), n_outside, n_lacking) - row.lowest;
  }

  // Makes the next row. Returns whether any state lives in it.
  bool consume(int frame) {
    Row& row = rows_[frame];
    float beam = options_.beam;
    Survivors living = survivors(&row, beam);
    if (living.count < options_.min_active) {
      beam = widened_beam(row, options_.min_active - living.count);
      living = survivors(&row, beam);
    }
    offset_ += row.lowest;

    const int begin = rounded_down(reaches_[row.begin + living.first].low);
    const int end = rounded_down(reaches_[row.begin + living.last].high) + width_;
    Row made{begin, end, row.place + row.size(), 0, 0};
    float* next = &table_[made.place];
    const int n_unscored = loops_.cross(*crossings_, living_.data(), begin, end, gain_blocks_.data(), frame / kBlock,
                                        next, unscored_.data());
    if (n_unscored) score(frame, n_unscored);
    if (beam != options_.beam) beam += 0.5f;
    made.lowest = loops_.take_gains(gain(begin, frame % kBlock), beam, made.size(), next);
    if (!(std::abs(made.lowest) < kInfinity)) return false;

    rows_.push_back(made);
    if (is_soft()) std::copy_n(next, made.size(), &emitted_[made.place]);
    follow_epsilons(made.lowest + beam);
    return rows_.back().lowest > -kInfinity;
  }

  // The gains of a vector of states lie together, frame after frame. A dead state stays dead under a stale one.
  float* gain(int state, int lane) { return gains_[rounded_down(state)].at + lane * width_ + (state & (width_ - 1)); }

  // The first states of `unscored_`, for all of the frame's block.
  void score(int frame, int n_unscored) {
    const Scorer::Frame scores(&scorer_, frame);
    const float scale = options_.acoustic_scale;
    const int width = width_;
    for (int i = 0; i < n_unscored; ++i)
      if (const int32_t pdf = pdfs_[unscored_[i]]; !scores.has(pdf)) scores.compute(pdf);
    for (int i = 0; i < n_unscored; ++i) {
      const int state = unscored_[i];
      const Lanes own = scores.block_of(pdfs_[state]);
      float* gains = gain(state, 0);
      for (int lane = 0; lane < kBlock; ++lane) gains[lane * width] = scale * own.at[lane];
      gain_blocks_[state] = frame / kBlock;
    }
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
  const BandLoops& loops_ = simd().band;
  const int width_ = simd().vector_bytes / sizeof(float), size_;

  std::vector<Step> steps_, epsilons_;  // all arcs by target; those that take no frame by depth
  std::vector<int> entering_;           // where each state's steps start
  std::optional<Crossings> crossings_;
  std::vector<Reach> reaches_;  // with one frame: the lowest from this state on, and the highest from those up to it
  std::vector<int32_t> pdfs_;

  std::vector<Lanes> gains_;          // scaled scores
  std::vector<int32_t> gain_blocks_;  // the block of frames for which each state has them
  std::vector<int32_t> unscored_;
  std::vector<float> living_, outside_;
  std::vector<Row> rows_;
  std::unique_ptr<float[]> table_, emitted_;  // row after row; the latter has the costs before epsilons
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
