// The best path through a transcript that may leave talk out, and may hold words that were never said.
//
// No beam is used, since any beam loses the path across a long enough gap. The transcript is a plain chain of states,
// so that a frame costs little for each. Memory grows with the states times the square root of the frames.
#pragma once

#include "common.h"

namespace qb {

struct Chain {
  // For each state, its column of the scores. A pause comes first, then a word's states, and so on up to a last pause.
  std::vector<int32_t> columns;
  std::vector<int32_t> pauses;  // the states that are pauses; they alone may take no frame
};

struct GapCosts {
  const float* talk;  // (n_frames + 1,): to start or to end untranscribed talk before this frame
  const float* skip;  // (n_frames + 1,): to pass over words there
  float word;         // for each word passed over
};

struct Outline {
  std::vector<int32_t> states;  // by frame; talk in the place of pause `p` is -1 - p
  double score = 0;             // minus infinity if there is no path
};

// `scores` is (n_frames, n_columns), in relation to a frame of untranscribed talk, which scores 0.
Outline outline(const Chain& chain, const float* scores, int n_frames, int n_columns, const GapCosts& costs);

}  // namespace qb
