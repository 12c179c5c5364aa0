// The bodies of ChainLoops. simd_loops.h includes this.

TARGET void relate(const bool* silent, int n, float floor, Lanes* scores) {
  for (int p = 0; p < kParts; ++p) {
    Vec top = parts(scores + 1)[p], pause = Vec{} + floor;
    for (int c = 2; c < n; ++c) top = larger(parts(scores + c)[p], top);
    for (int c = 1; c < n; ++c) {
      const Vec score = larger(parts(scores + c)[p] - top, Vec{} + floor);
      parts(scores + c)[p] = score;
      if (silent[c]) pause = larger(score, pause);
    }
    parts(scores)[p] = pause;
  }
}

TARGET void accumulate(const Lanes* scores, int stride, int n_rows, Lanes* sums) {
  Lanes totals = {}, before = {};
  for (int row = 0; row < n_rows; ++row, scores += stride) {
    for (int p = 0; p < kParts; ++p) {
      parts(sums + row)[p] = parts(&totals)[p];
      parts(&totals)[p] += parts(scores)[p];
    }
  }
  for (int lane = 1; lane < kBlock; ++lane) before.at[lane] = before.at[lane - 1] + totals.at[lane - 1];
  for (int row = 0; row < n_rows; ++row)
    for (int p = 0; p < kParts; ++p) parts(sums + row)[p] += parts(&before)[p];
}

// Each lane gets the largest of the lanes before it, in all parts.
TARGET inline void carry_maxima(Vec* values) {
  Bits lanes;
  for (int lane = 0; lane < kWidth; ++lane) lanes[lane] = lane;
  Vec so_far = Vec{} - kInfinity;
  for (int p = 0; p < kParts; ++p) {
    Vec running = larger(values[p], so_far);
    for (int shift = 1; shift < kWidth; shift *= 2)
      running = larger(picked(running, lanes >= shift ? lanes - shift : lanes), running);
    values[p] = lanes > 0 ? picked(running, (lanes - 1) & (kWidth - 1)) : so_far;
    so_far = picked(running, Bits{} + (kWidth - 1));
  }
}

// With D[u] the sum of the state's column before the time u, the best total with which the state ends at u is
// D[u] + the maximum over t < u of (the total before it at t - D[t]).
TARGET void chain_step(const Lanes* earlier, float skipping, const Lanes* last, float entering, const Lanes* sums,
                       int n_rows, Lanes* now) {
  Vec best[kParts];
  for (Vec& part : best) part = Vec{} - kInfinity;
  for (int row = 0; row < n_rows; ++row) {
    for (int p = 0; p < kParts; ++p) {
      const Vec before = larger(parts(last + row)[p] + entering, parts(earlier + row)[p] + skipping);
      parts(now + row)[p] = best[p];
      best[p] = larger(best[p], before - parts(sums + row)[p]);
    }
  }
  carry_maxima(best);
  for (int row = 0; row < n_rows; ++row)
    for (int p = 0; p < kParts; ++p) parts(now + row)[p] = parts(sums + row)[p] + larger(parts(now + row)[p], best[p]);
}

const ChainLoops kChainLoops{relate, accumulate, chain_step};
