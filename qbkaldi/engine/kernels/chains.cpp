#include "chains.h"

namespace qb {

ChainTable::ChainTable(const float* frames, int n_frames, const Columns& columns, float floor)
    : n_frames(n_frames),
      n_columns(columns.size),
      n_rows_(n_frames / kBlock + 1),
      scores_(new Lanes[size_t(n_rows_) * n_columns]),
      sums_(new Lanes[size_t(n_rows_) * n_columns]) {
  require(n_frames > 0 && n_columns > 1, "a table needs a frame, and a column beside the pause");
  const Simd& loops = simd();
  const int dim = columns.dim;
  std::vector<Lanes> inputs(2 * dim);
  for (int row = 0; row < n_rows_; ++row) {
    for (int lane = 0; lane < kBlock; ++lane) {
      const float* frame = frames + size_t(std::min(lane * n_rows_ + row, n_frames - 1)) * dim;
      for (int d = 0; d < dim; ++d) inputs[d].at[lane] = frame[d] - columns.centre[d];
    }
    loops.square(inputs.data(), dim, inputs.data() + dim);
    Lanes* scores = &scores_[size_t(row) * n_columns];
    loops.affine(columns.terms, n_columns, n_columns, 2 * dim, 0, inputs.data(), scores);
    loops.chain.relate(columns.silent, n_columns, floor, scores);
  }
  for (int column = 0; column < n_columns; ++column)
    loops.chain.accumulate(&scores_[column], n_columns, n_rows_, &sums_[size_t(column) * n_rows_]);
}

float ChainTable::at(int frame, int column) const {
  require(frame >= 0 && frame < n_frames && column >= 0 && column < n_columns, "a frame or column is out of range");
  return scores_[size_t(frame % n_rows_) * n_columns + column].at[frame / n_rows_];
}

// A chain is taken a state at a time, at all times at once.
float ChainTable::best_total(const std::vector<int32_t>& chain, float pause_cost) const {
  require(!chain.empty(), "a chain has no state");
  for (const int32_t column : chain) require(column >= 0 && column < n_columns, "a column is out of range");
  Lanes never;
  std::fill_n(never.at, kBlock, -kInfinity);
  std::vector<Lanes> rows(3 * n_rows_, never);
  Lanes *earlier = rows.data(), *last = earlier + n_rows_, *now = last + n_rows_;
  last[0].at[0] = 0;
  const auto step = simd().chain.step;
  for (size_t s = 0; s < chain.size(); ++s) {
    const bool is_inner_pause = chain[s] == 0 && s > 0 && s + 1 < chain.size();
    const float entering = is_inner_pause ? -pause_cost : 0;
    const float skipping = s > 0 && chain[s - 1] == 0 ? 0 : -kInfinity;
    step(earlier, skipping, last, entering, &sums_[size_t(chain[s]) * n_rows_], n_rows_, now);
    std::swap(earlier, last);
    std::swap(last, now);
  }
  const int row = n_frames % n_rows_, lane = n_frames / n_rows_;
  return std::max(last[row].at[lane], chain.back() == 0 ? earlier[row].at[lane] : -kInfinity);
}

}  // namespace qb
