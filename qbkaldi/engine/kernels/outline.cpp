#include "outline.h"

#include <algorithm>
#include <cmath>

namespace qb {
namespace {

// The best score with which each state, and talk at each pause, has taken the latest frame.
struct Row {
  std::vector<float> states, talk;
};

// A state, or talk as in `Outline`, with its score.
struct Source {
  int32_t state;
  float score;
};

// The pauses from `first` to before `end`, and the words between them.
struct Span {
  int first, end;
};

float score_of(const Row& row, int32_t state) { return state < 0 ? row.talk[-1 - state] : row.states[state]; }

Source better(Source a, Source b) { return b.score > a.score ? b : a; }

class Trellis {
 public:
  Trellis(const Chain& chain, const float* scores, int n_frames, int n_columns, const GapCosts& costs)
      : chain_(chain), scores_(scores), n_frames_(n_frames), n_columns_(n_columns), costs_(costs) {}

  Outline run() {
    const int n_pauses = int(chain_.pauses.size());
    const int stride = std::max(1, int(std::sqrt(double(n_frames_))));
    Row row{std::vector<float>(chain_.columns.size(), -kInfinity), std::vector<float>(n_pauses, -kInfinity)};
    row.states[0] = 0;
    Row next = row;
    std::vector<Row> checkpoints;
    for (int frame = 0; frame < n_frames_; ++frame) {
      if (frame % stride == 0) checkpoints.push_back(row);
      advance(row, frame, {0, n_pauses}, &next);
      std::swap(row, next);
    }
    const Source last = into_pause(row, n_frames_, n_pauses - 1, 0);
    Outline result{std::vector<int32_t>(n_frames_), last.score};
    if (!(last.score > -kInfinity)) return result;

    int32_t state = last.state;
    std::vector<Row> rows(stride + 1, row);
    rows[0] = std::move(row);
    for (; !checkpoints.empty(); checkpoints.pop_back()) {
      const int first = int(checkpoints.size() - 1) * stride;
      const int length = std::min(stride, n_frames_ - first);
      const float score = score_of(rows[0], state);
      rows[0] = std::move(checkpoints.back());

      // The path never goes back, and unless it passes over words, it takes a frame for each.
      const int pause = pause_before(state);
      Span span{std::max(pause - length, 0), std::min(pause + 2, n_pauses)};
      for (;; span.first = 0) {
        for (int step = 0; step < length; ++step) advance(rows[step], first + step, span, &rows[step + 1]);
        if (span.first == 0 || score_of(rows[length], state) == score) break;
      }
      for (int step = length - 1; step >= 0; --step) {
        result.states[first + step] = state;
        state = before(rows[step], first + step, state, span.first);
      }
    }
    return result;
  }

 private:
  // Takes one frame, as if there were no states outside the span.
  void advance(const Row& row, int frame, Span span, Row* next) const {
    const float* scores = scores_ + size_t(frame) * n_columns_;
    const int32_t* columns = chain_.columns.data();
    const int32_t* pauses = chain_.pauses.data();
    const float* from = row.states.data();
    float* to = next->states.data();
    const int first = pauses[span.first], last = pauses[span.end - 1];
    for (int s = first + 1; s < last; ++s) to[s] = std::max(from[s], from[s - 1]) + scores[columns[s]];

    const float talk_cost = costs_.talk[frame], skip_cost = costs_.skip[frame], word_cost = costs_.word;
    float skipping = -kInfinity;  // the best score of passing over words, as if to the first pause
    for (int p = span.first; p < span.end; ++p) {
      const int s = pauses[p];
      const float arrived = std::max(std::max(from[s], from[s - (s > first)]), row.talk[p] - talk_cost);
      const float best = std::max(arrived, skipping - word_cost * p);
      skipping = std::max(skipping, arrived - skip_cost + word_cost * p);
      next->talk[p] = std::max(row.talk[p], best - talk_cost);
      to[s] = best + scores[columns[s]];
      if (s < last) to[s + 1] = std::max(from[s + 1], best) + scores[columns[s + 1]];
    }
  }

  int pause_before(int32_t state) const {
    if (state < 0) return -1 - state;
    return int(std::upper_bound(chain_.pauses.begin(), chain_.pauses.end(), state) - chain_.pauses.begin()) - 1;
  }

  // The best way to be at a pause before `frame`, without passing over words.
  Source arrival(const Row& row, int frame, int pause, int first_pause) const {
    const int32_t s = chain_.pauses[pause];
    Source best{s, row.states[s]};
    if (pause > first_pause) best = better(best, {s - 1, row.states[s - 1]});
    return better(best, {-1 - pause, row.talk[pause] - costs_.talk[frame]});
  }

  Source into_pause(const Row& row, int frame, int pause, int first_pause) const {
    Source best = arrival(row, frame, pause, first_pause);
    for (int earlier = pause - 1; earlier >= first_pause; --earlier) {
      Source source = arrival(row, frame, earlier, first_pause);
      source.score -= costs_.skip[frame] + costs_.word * (pause - earlier);
      best = better(best, source);
    }
    return best;
  }

  // The state that took the frame before, if `state` takes `frame`.
  int32_t before(const Row& row, int frame, int32_t state, int first_pause) const {
    const int pause = pause_before(state);
    const int32_t into_word = state - chain_.pauses[pause];
    if (into_word > 1) return row.states[state - 1] > row.states[state] ? state - 1 : state;
    Source entered = into_pause(row, frame, pause, first_pause);
    if (into_word == 0) return entered.state;
    if (into_word == 1) return better({state, row.states[state]}, entered).state;
    entered.score -= costs_.talk[frame];
    return better({state, row.talk[pause]}, entered).state;
  }

  const Chain& chain_;
  const float* scores_;
  const int n_frames_, n_columns_;
  const GapCosts costs_;
};

}  // namespace

Outline outline(const Chain& chain, const float* scores, int n_frames, int n_columns, const GapCosts& costs) {
  const auto& pauses = chain.pauses;
  require(!pauses.empty() && pauses[0] == 0 && size_t(pauses.back()) + 1 == chain.columns.size(),
          "a chain must start and end with a pause");
  for (size_t p = 1; p < pauses.size(); ++p) require(pauses[p] > pauses[p - 1] + 1, "a word of a chain has no state");
  for (int32_t column : chain.columns) require(column >= 0 && column < n_columns, "a state has no column of scores");
  return Trellis(chain, scores, n_frames, n_columns, costs).run();
}

}  // namespace qb
