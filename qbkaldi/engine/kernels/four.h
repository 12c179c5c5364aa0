// Four floats at any address, which every processor takes as one vector.
#pragma once

namespace qb {

typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));

inline Four& four(float* at) { return *reinterpret_cast<Four*>(at); }
inline Four four(const float* at) { return *reinterpret_cast<const Four*>(at); }

}  // namespace qb
