#include "crossings.h"

#include <numeric>

namespace qb {

Crossings::Crossings(const std::vector<Arc>& arcs, int n_states, int width) : width(width) {
  const int shift = __builtin_ctz(width), n_vectors = n_states / width;
  std::vector<int> next(n_vectors + 1, 0);
  for (const Arc& arc : arcs) ++next[(arc.target >> shift) + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  std::vector<Arc> by_vector(arcs.size());
  for (const Arc& arc : arcs) by_vector[next[arc.target >> shift]++] = arc;

  places.reserve(8 * n_states);
  costs.reserve(8 * n_states);
  for (int vector = 0, a = 0; vector < n_vectors; ++vector) {
    first_layers.push_back(int(windows.size()));
    for (; a < next[vector]; ++a) add(by_vector[a]);
  }
  first_layers.push_back(int(windows.size()));
}

// To the earliest layer of the latest vector that has room, since later ones reach further.
void Crossings::add(const Arc& arc) {
  if (arc.cost == kInfinity) return;
  const int lane = arc.target & (width - 1), n_layers = int(windows.size());
  int chosen = n_layers;
  for (int layer = n_layers - 1; layer >= first_layers.back() && arc.source < windows[layer] + width; --layer)
    chosen = costs[layer * width + lane] == kInfinity ? layer : chosen;
  if (chosen == n_layers) {
    windows.push_back(arc.source);
    places.resize(places.size() + width, 0);
    costs.resize(costs.size() + width, kInfinity);
  }
  places[chosen * width + lane] = arc.source - windows[chosen];
  costs[chosen * width + lane] = arc.cost;
}

}  // namespace qb
