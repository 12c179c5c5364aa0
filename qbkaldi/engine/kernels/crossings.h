// The arcs of a small graph that take a frame, laid out so that a vector of states can follow them at once.
#pragma once

#include "common.h"

namespace qb {

// A layer has at most one arc into each state of one vector, and its sources lie within a vector's width.
// So following it takes a load, a permutation, a sum and a minimum, and nothing waits for a store.
class Crossings {
 public:
  struct Arc {
    int32_t source, target;
    float cost;
  };

  // `arcs` are in order of source. `width` is a power of two, and divides `n_states`.
  Crossings(const std::vector<Arc>& arcs, int n_states, int width);

  const int width;
  std::vector<int32_t> first_layers;  // for each vector of targets, and then the number of layers
  std::vector<int32_t> windows;       // for each layer, its lowest source
  std::vector<int32_t> places;        // by layer and lane: the source, counted from the lowest
  std::vector<float> costs;           // by layer and lane; infinite where there is no arc

 private:
  void add(const Arc& arc);
};

}  // namespace qb
