// The bodies of BandLoops. simd_loops.h includes this.

TARGET inline Vec vector_at(const float* at) { return *reinterpret_cast<const Vector<float>::Type*>(at); }
TARGET inline Bits vector_at(const int32_t* at) { return *reinterpret_cast<const Vector<int32_t>::Type*>(at); }
TARGET inline void store(Vec values, float* at) { *reinterpret_cast<Vector<float>::Type*>(at) = values; }
TARGET inline Vec smaller(Vec a, Vec b) { return a < b ? a : b; }  // b if a is a NaN

TARGET inline float lowest_lane(Vec values) {
  Four lows = {values[0], values[1], values[2], values[3]};
  for (int i = 4; i < kWidth; i += 4) {
    const Four next = {values[i], values[i + 1], values[i + 2], values[i + 3]};
    lows = next < lows ? next : lows;
  }
  return std::min(std::min(lows[0], lows[1]), std::min(lows[2], lows[3]));
}

TARGET Survivors survivors(const float* row, int size, float lowest, float highest, float* living) {
  Survivors found{size, 0, 0};
  for (int s = 0; s < size; s += kWidth) {
    const Vec costs = vector_at(row + s);
    store(costs <= highest ? costs - lowest : Vec{} + kInfinity, living + s);
    const unsigned lanes = lanes_of(costs <= highest);
    found.first = std::min(found.first, lanes ? s + __builtin_ctz(lanes) : size);
    found.last = lanes ? s + 31 - __builtin_clz(lanes) : found.last;
    found.count += __builtin_popcount(lanes);
  }
  return found;
}

TARGET int between(const float* row, int size, float highest, float* out) {
  int n = 0;
  for (int s = 0; s < size; s += kWidth) {
    const Vec costs = vector_at(row + s);
    for (unsigned lanes = lanes_of(costs > highest) & lanes_of(costs < kInfinity); lanes; lanes &= lanes - 1)
      out[n++] = row[s + __builtin_ctz(lanes)];
  }
  return n;
}

TARGET int cross(const Crossings& arcs, const float* living, int begin, int end, const int32_t* blocks, int block,
                 float* row, int32_t* unscored) {
  const int32_t *first_layers = arcs.first_layers.data(), *windows = arcs.windows.data(), *places = arcs.places.data();
  const float* costs = arcs.costs.data();
  int n_unscored = 0;
  for (int s = begin, layer = first_layers[begin / kWidth]; s < end; s += kWidth, row += kWidth) {
    Vec best = Vec{} + kInfinity;
    for (const int end_layer = first_layers[s / kWidth + 1]; layer < end_layer; ++layer) {
      const Vec sources = picked(vector_at(living + windows[layer]), vector_at(places + layer * kWidth));
      best = smaller(sources + vector_at(costs + layer * kWidth), best);
    }
    store(best, row);
    for (unsigned lanes = lanes_of(best < kInfinity) & lanes_of(vector_at(blocks + s) != block); lanes;
         lanes &= lanes - 1)
      unscored[n_unscored++] = s + __builtin_ctz(lanes);
  }
  return n_unscored;
}

TARGET float take_gains(const float* gains, float beam, int size, float* row) {
  Vec lows = Vec{} + kInfinity;
  for (int s = 0; s < size; s += kWidth) lows = smaller(vector_at(row + s) - vector_at(gains + s * kBlock), lows);
  const float lowest = lowest_lane(lows), highest = lowest + beam;
  for (int s = 0; s < size; s += kWidth) {
    const Vec costs = vector_at(row + s) - vector_at(gains + s * kBlock);
    store(costs <= highest ? costs : Vec{} + kInfinity, row + s);  // also drops a NaN
  }
  return lowest;
}

const BandLoops kBandLoops{survivors, between, cross, take_gains};
