// From words to phones, and from phones in context to HMM states.
#pragma once

#include <functional>
#include <map>
#include <set>

#include "arena.h"
#include "contexts.h"
#include "graph.h"

namespace qb {

class Lexicon {
 public:
  explicit Lexicon(ArcList graph);
  // The paths of the lexicon that put out exactly `words`. States that lead nowhere may remain.
  ArcList spell(const std::vector<int32_t>& words) const;

 private:
  ArcList graph_;
  std::vector<int32_t> first_;  // within a state, arcs are sorted by word
};

class ContextExpander {
 public:
  // Gives the HMM of a window of phones, or null if the model has none. An HMM is entered at state 0 and left at
  // state 1. It must outlive the expander, and windows that share an HMM should get the same pointer.
  using HmmOf = std::function<const ArcList*(const Phones&)>;

  ContextExpander(int width, int centre, std::set<int32_t> transparent, HmmOf hmm_of);
  // Replaces each phone arc by the HMMs of its contexts. `phones` may have cycles and epsilon arcs.
  ArcList expand(ArcList phones);

 private:
  std::vector<ArenaSet<Phones>> futures(const ArcList& phones, Arena* arena) const;
  const ArcList* hmm(const Phones& window);
  bool is_context(int32_t phone) const { return phone != 0 && !transparent_.count(phone); }

  int n_left_, n_right_;
  std::set<int32_t> transparent_;
  HmmOf hmm_of_;
  WindowTable known_;  // places in `hmms_`, counted from 1
  std::vector<const ArcList*> hmms_;
};

}  // namespace qb
