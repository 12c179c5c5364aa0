#include "moments.h"

#include <algorithm>

#include "simd.h"

namespace qb {
namespace {

constexpr size_t kAhead = 8;  // entries; Gaussians come in no order, and their rows are seldom in the cache

void prefetch(const double* row, int dim) {
  for (int d = 0; d < dim + 7; d += 8) __builtin_prefetch(row + d);
}

size_t id_ahead(PosteriorView posteriors, size_t i) { return posteriors.ids[std::min(i + kAhead, posteriors.size - 1)]; }

// Whole vectors spill into the next rows. This is how many values of a row can be taken without passing the last one.
int safe_size(size_t row, size_t n_rows, int dim, int padded_size) {
  return (n_rows - row) * dim >= size_t(padded_size) ? padded_size : dim;
}

size_t cell_of(size_t j, size_t k) { return j * (j + 1) / 2 + k; }

// Takes rows one at a time, and multiplies them out a chunk at a time.
template <class T>
class RowAccumulator {
 public:
  explicit RowAccumulator(int dim)
      : dim_(dim),
        n_cells_(cell_of(dim + 1, 0)),
        inputs_(kChunk, dim + 1),
        targets_(kChunk, dim),
        precisions_(kChunk, dim),
        scratch_(kChunk, dim),
        run_(n_cells_ + dim + 1, dim),
        totals_((n_cells_ + dim + 1) * run_.width) {}

  struct Row {
    T *input, *targets, *precisions;  // the last two start as zeros; what is put beyond `dim` in them is ignored
  };

  Row next_row() {
    if (n_waiting_ == kChunk) multiply();
    const Row row{inputs_[n_waiting_], targets_[n_waiting_], precisions_[n_waiting_]};
    ++n_waiting_;
    row.input[dim_] = 1;
    return row;
  }

  int width() const { return run_.width; }

  // The inputs were given less `centre`.
  void finish(const std::vector<double>& centre, RowMoments out) {
    multiply();
    end_run();
    for (int i = 0; i < dim_; ++i) {
      double* quadratic = out.quadratic + i * n_cells_;
      double* linear = out.linear + size_t(i) * (dim_ + 1);
      for (size_t cell = 0; cell < n_cells_; ++cell) quadratic[cell] = totals_[cell * width() + i];
      for (int j = 0; j <= dim_; ++j) linear[j] = totals_[(n_cells_ + j) * width() + i];
      uncentre(centre, linear, quadratic);
    }
  }

 private:
  static constexpr int kChunk = 48;  // rows that stay in the nearest cache
  static constexpr int kRun = 16;    // chunks that are summed in T, before their sum joins the totals

  void multiply() {
    const MomentLoops<T>& loops = simd().moments<T>();
    const int size = dim_ + 1;
    loops.add_triangle(inputs_[0], inputs_.width, size, precisions_[0], n_waiting_, width(), scratch_[0], run_[0]);
    loops.add_products(inputs_[0], inputs_.width, size, targets_[0], n_waiting_, width(), dim_, run_[n_cells_]);
    std::fill_n(targets_[0], n_waiting_ * width(), 0);
    std::fill_n(precisions_[0], n_waiting_ * width(), 0);
    n_waiting_ = 0;
    if (++n_chunks_ % kRun == 0) end_run();
  }

  void end_run() {
    T* __restrict run = run_[0];
    double* __restrict totals = totals_.data();
    for (size_t c = 0, size = totals_.size(); c < size; ++c) totals[c] += std::exchange(run[c], 0);
  }

  void uncentre(const std::vector<double>& centre, double* linear, double* quadratic) const {
    double* sums = quadratic + cell_of(dim_, 0);
    const double weight = sums[dim_];
    for (int j = 0; j < dim_; ++j)
      for (int k = 0; k <= j; ++k) *quadratic++ += centre[j] * (sums[k] + weight * centre[k]) + sums[j] * centre[k];
    for (int j = 0; j < dim_; ++j) {
      sums[j] += weight * centre[j];
      linear[j] += linear[dim_] * centre[j];
    }
  }

  const int dim_;
  const size_t n_cells_;
  PaddedRows<T> inputs_, targets_, precisions_, scratch_;
  PaddedRows<T> run_;  // a row for each cell of the triangle, and then for each linear term
  std::vector<double> totals_;
  int n_waiting_ = 0;
  size_t n_chunks_ = 0;
};

// Near enough to the mean of the frames that are named to keep their products small.
std::vector<double> centre_of(const float* frames, int dim, PosteriorView posteriors) {
  constexpr size_t kSample = 64;
  std::vector<double> centre(dim);
  if (!posteriors.size) return centre;
  for (size_t i = 0; i < kSample; ++i) {
    const float* frame = frames + size_t(posteriors.frames[i * posteriors.size / kSample]) * dim;
    for (int d = 0; d < dim; ++d) centre[d] += double(frame[d]) / kSample;
  }
  return centre;
}

}  // namespace

EntriesByGaussian::EntriesByGaussian(PosteriorView posteriors, int n_gaussians) : entries(posteriors.size) {
  std::vector<size_t> next(n_gaussians, 0);
  for (size_t i = 0; i < posteriors.size; ++i) ++next[posteriors.ids[i]];
  size_t end = 0;
  for (int g = 0; g < n_gaussians; ++g) {
    if (!next[g]) continue;
    const size_t size = std::exchange(next[g], end);
    end += size;
    ids.push_back(g);
    ends.push_back(end);
  }
  for (size_t i = 0; i < posteriors.size; ++i)
    entries[next[posteriors.ids[i]]++] = {posteriors.frames[i], posteriors.weights[i]};
}

void EntriesByGaussian::sum_moments(const float* frames, int dim, double* counts, double* sums, double* squares) const {
  const auto sum = simd().sum_moments;
  for (size_t row = 0, first = 0; row < ids.size(); first = ends[row++]) {
    counts[row] = 0;
    for (size_t i = first; i < ends[row]; ++i) counts[row] += entries[i].weight;
    sum(frames, dim, &entries[first], ends[row] - first, sums + row * dim, squares + row * dim);
  }
}

void row_moments(const double* inputs, const double* targets, const double* precisions, size_t n, int dim,
                 RowMoments out) {
  RowAccumulator<double> accumulator(dim);
  for (size_t start = 0; start < n * dim; start += dim) {
    const auto row = accumulator.next_row();
    std::copy_n(inputs + start, dim, row.input);
    std::copy_n(targets + start, dim, row.targets);
    std::copy_n(precisions + start, dim, row.precisions);
  }
  accumulator.finish(std::vector<double>(dim), out);
}

template <class T>
void frame_row_moments(const float* frames, int dim, PosteriorView posteriors, Gaussians gaussians, RowMoments out) {
  const auto add = simd().moments<T>().add_natural;
  const std::vector<double> centre = centre_of(frames, dim, posteriors);
  RowAccumulator<T> accumulator(dim);
  for (size_t i = 0; i < posteriors.size;) {
    const size_t frame = posteriors.frames[i];
    const auto row = accumulator.next_row();
    for (int d = 0; d < dim; ++d) row.input[d] = T(frames[frame * dim + d] - centre[d]);
    for (; i < posteriors.size && size_t(posteriors.frames[i]) == frame; ++i) {
      const size_t id = posteriors.ids[i];
      const size_t later = id_ahead(posteriors, i);
      prefetch(gaussians.means + later * dim, dim);
      prefetch(gaussians.variances + later * dim, dim);
      const int size = safe_size(id, gaussians.n, dim, accumulator.width());
      add(gaussians.means + id * dim, gaussians.variances + id * dim, size, posteriors.weights[i], row.targets,
          row.precisions);
    }
  }
  accumulator.finish(centre, out);
}

template void frame_row_moments<float>(const float*, int, PosteriorView, Gaussians, RowMoments);
template void frame_row_moments<double>(const float*, int, PosteriorView, Gaussians, RowMoments);

}  // namespace qb
