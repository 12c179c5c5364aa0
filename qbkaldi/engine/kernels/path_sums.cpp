#include "path_sums.h"

#include <cmath>

namespace qb {

double sum_band_paths(const SearchGraph& graph, const std::vector<WeightedLink>& links, SearchResult* result) {
  std::vector<double> before(graph.n_states), now(graph.n_states), by_label(graph.n_labels);
  std::vector<bool> is_visited(graph.n_states);
  std::vector<int32_t> labels;
  now[graph.start] = 1;
  is_visited[graph.start] = true;
  const auto arc_of = [&](const WeightedLink& link) { return graph.arcs[link.arc]; };
  const auto note = [&](const WeightedLink& link, int frame, double posterior) {
    is_visited[link.target] = true;
    if (arc_of(link).word && posterior >= kSmallestPosterior)
      result->word_posteriors.entries.push_back({frame, arc_of(link).word, float(posterior)});
  };

  double log_total = 0;
  for (auto link = links.rbegin(), last_row = link; link != links.rend();) {
    const int row = link->row;
    const auto first = link;
    if (row) {
      before.swap(now);
      double total = 0;
      for (; link != links.rend() && link->row == row && arc_of(*link).label; ++link)
        total += before[link->source] * link->weight * link->onward;
      log_total += std::log(total);
      for (auto each = first; each != link; ++each) {
        const double reached = before[each->source] * each->weight / total;
        const int32_t label = arc_of(*each).label;
        now[each->target] += reached;
        if (by_label[label] == 0) labels.push_back(label);
        by_label[label] += reached * each->onward;
        note(*each, row - 1, reached * each->onward);
      }
      for (const int32_t label : labels) {
        const double posterior = std::exchange(by_label[label], 0);
        if (posterior >= kSmallestPosterior) result->posteriors.entries.push_back({row - 1, label, float(posterior)});
      }
      labels.clear();
      before[graph.start] = 0;
      for (; last_row != first; ++last_row) before[last_row->target] = 0;
    }
    for (; link != links.rend() && link->row == row; ++link) {
      const double reached = now[link->source] * link->weight;
      now[link->target] += reached;
      note(*link, row, reached * link->onward);
    }
  }
  for (size_t state = 0; state < graph.n_states; ++state)
    if (is_visited[state]) result->states.push_back(int32_t(state));
  return log_total;
}

}  // namespace qb
