// Viterbi and forward-backward over a band of consecutive states, for the small graph of a transcript.
//
// It prunes as the search by tokens does, but keeps a plain table of costs, with no tokens and no pointers back. That
// takes a fraction of the instructions where the living states lie close together.
#pragma once

#include <optional>

#include "search.h"

namespace qb {

// Nothing if this is work for tokens: the posteriors of partial paths are wanted, the table would be large, the graph
// has many epsilon arcs, or the arcs into some state differ in their pdf.
std::optional<SearchResult> search_band(const SearchGraph& graph, Scorer* scorer, const float* label_costs,
                                        const SearchOptions& options);

}  // namespace qb
