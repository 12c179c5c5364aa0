// Compiling plain loops a second time, for wider vectors. Their roundings stay the same.
#pragma once

#include "simd.h"

namespace qb {

#if defined(__x86_64__)
template <class Loops>
__attribute__((target("avx2"), flatten)) void in_avx2(const Loops& loops) {
  loops();
}
#endif

// All that `loops` calls is inlined, so it must be little: with a conversion of pybind11's, compiling never ends.
template <class Loops>
void with_wide_vectors(const Loops& loops) {
#if defined(__x86_64__)
  if (simd().vector_bytes > 16) return in_avx2(loops);
#endif
  loops();
}

}  // namespace qb
