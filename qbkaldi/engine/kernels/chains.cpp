// A chain is taken a state at a time, at all times at once. With D[u] the sum of the state's column before the time u,
// the best total with which the state ends at u is D[u] + the maximum over t < u of (the total before it at t - D[t]).
#include "chains.h"

#include <algorithm>
#include <memory>

#include "four.h"

namespace qb {
namespace {

// Each lane has a stretch of the times, so that running maxima go down the rows, and cross the lanes only once.
constexpr int kLanes = 16;
constexpr int kParts = kLanes / 4;

Four larger(Four a, Four b) { return a > b ? a : b; }

class Sweep {
 public:
  Sweep(const float* table, int n_frames, int n_columns)
      : n_frames_(n_frames),
        n_rows_(n_frames / kLanes + 1),
        size_(size_t(n_rows_) * kLanes),
        sums_(new float[n_columns * size_]) {
    std::vector<float> by_time(size_ * n_columns);
    std::vector<double> totals(n_columns);
    for (size_t at = 0; at < size_t(n_frames) * n_columns; at += n_columns)
      for (int c = 0; c < n_columns; ++c) by_time[at + n_columns + c] = float(totals[c] += table[at + c]);
    for (size_t row = 0; row < size_t(n_rows_); ++row)
      for (int c = 0; c < n_columns; ++c)
        for (int lane = 0; lane < kLanes; ++lane)
          sums_[c * size_ + row * kLanes + lane] = by_time[(lane * size_t(n_rows_) + row) * n_columns + c];
  }

  float score(const std::vector<int32_t>& chain, float pause_cost) const {
    std::vector<float> earlier(size_, -kInfinity), last(size_, -kInfinity), now(size_);
    last[0] = 0;
    for (size_t s = 0; s < chain.size(); ++s) {
      const bool is_inner_pause = chain[s] == 0 && s > 0 && s + 1 < chain.size();
      const float entering = is_inner_pause ? -pause_cost : 0;
      const float skipping = s > 0 && chain[s - 1] == 0 ? 0 : -kInfinity;
      step(earlier.data(), skipping, last.data(), entering, chain[s], now.data());
      earlier.swap(last);
      last.swap(now);
    }
    const size_t end = place_of(n_frames_);
    return std::max(last[end], chain.back() == 0 ? earlier[end] : -kInfinity);
  }

 private:
  size_t place_of(int time) const { return size_t(time % n_rows_) * kLanes + time / n_rows_; }

  void step(const float* earlier, float skipping, const float* last, float entering, int column, float* now) const {
    const float* sums = &sums_[column * size_];
    const size_t size = size_;
    Four best[kParts];
    std::fill_n(best, kParts, Four{} - kInfinity);
    for (size_t row = 0; row < size; row += kLanes) {
      for (int part = 0; part < kParts; ++part) {
        const size_t at = row + 4 * part;
        const Four started = larger(four(last + at) + entering, four(earlier + at) + skipping) - four(sums + at);
        four(now + at) = best[part];
        best[part] = larger(best[part], started);
      }
    }
    float highest[kLanes], carried[kLanes] = {-kInfinity};
    for (int part = 0; part < kParts; ++part) four(highest + 4 * part) = best[part];
    for (int lane = 1; lane < kLanes; ++lane) carried[lane] = std::max(carried[lane - 1], highest[lane - 1]);
    for (size_t row = 0; row < size; row += kLanes) {
      for (int lane = 0; lane < kLanes; lane += 4) {
        const size_t at = row + lane;
        four(now + at) = four(sums + at) + larger(four(now + at), four(carried + lane));
      }
    }
  }

  const int n_frames_, n_rows_;
  const size_t size_;
  std::unique_ptr<float[]> sums_;  // D, by column
};

}  // namespace

std::vector<float> chain_scores(const float* table, int n_frames, int n_columns,
                                const std::vector<std::vector<int32_t>>& chains, float pause_cost) {
  const Sweep sweep(table, n_frames, n_columns);
  std::vector<float> scores;
  for (const std::vector<int32_t>& chain : chains) {
    require(!chain.empty(), "a chain has no state");
    for (const int32_t column : chain) require(column >= 0 && column < n_columns, "a column is out of range");
    scores.push_back(sweep.score(chain, pause_cost));
  }
  return scores;
}

}  // namespace qb
