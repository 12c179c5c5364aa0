#include "stretches.h"

#include <algorithm>
#include <cmath>

#include "elementary.h"
#include "four.h"
#include "simd.h"

namespace qb {
namespace {

// Sums over times are taken outside the logarithm, so the scores within one window must stay in a double's range.
constexpr double kWorstFrame = -6;
constexpr double kLeastExponent = -600, kLeastSum = 1e-290;
constexpr double kLeastPosterior = -20;  // its logarithm, from the best time's
constexpr double kLeastShare = 1e-4;     // of a frame, for the moments

// Replaces logarithms by numbers whose largest is 1.
void exponentiate(std::vector<double>* values, double least) {
  const double largest = *std::max_element(values->begin(), values->end());
  for (double& value : *values) value = exp_above(value - largest, least);
}

// Boundary 0 is the start of the frames, and boundary s + 1 the end of state s. Each has a window of times.
class Placing {
 public:
  Placing(const Stretches& chain, const float* frames, const float* edges, int dim)
      : chain_(chain), frames_(frames), edges_(edges), dim_(dim), offsets_{0, 1} {
    for (int s = 0; s < chain.n_states; ++s) offsets_.push_back(offsets_.back() + width(s + 1));
    weights_.resize(offsets_.back());
    entering_.resize(offsets_.back());
    leaving_.resize(offsets_.back());
  }

  void forward() {
    for (int s = 0; s < chain_.n_states; ++s) {
      score(s);
      inputs_.resize(width(s));
      for (int j = 0; j < width(s); ++j) inputs_[j] = weights_[offsets_[s] + j] + entering_[offsets_[s] + j];
      exponentiate(&inputs_, kLeastExponent);
      find_lengths(s);
      convolve(width(s + 1));
      for (int k = 0; k < width(s + 1); ++k)
        weights_[offsets_[s + 1] + k] = float(sums_[k]) + leaving_[offsets_[s + 1] + k];
    }
  }

  // Turns the forward weights into posteriors.
  void backward() {
    std::vector<double> rest(width(chain_.n_states), 0.0);
    for (int s = chain_.n_states - 1; s >= 0; --s) {
      make_posteriors(s + 1, rest);
      inputs_ = rest;
      for (int k = 0; k < width(s + 1); ++k) inputs_[k] += leaving_[offsets_[s + 1] + k];
      exponentiate(&inputs_, kLeastExponent);
      find_lengths(s);
      std::reverse(lengths_.begin(), lengths_.end());
      convolve(width(s));
      rest.resize(width(s));
      for (int j = 0; j < width(s); ++j) rest[j] = sums_[j] + entering_[offsets_[s] + j];
    }
    weights_[0] = 1;
  }

  // Each time's probability is spread evenly over the frame around it.
  void summarise_end(int s, double* median, double* spread) const {
    const float* posteriors = &weights_[offsets_[s + 1]];
    double below = 0;
    int k = 0;
    while (k + 1 < width(s + 1) && below + posteriors[k] < 0.5) below += posteriors[k++];
    const double place = k - 0.5 + (0.5 - below) / posteriors[k];
    *median = first(s + 1) + place;
    *spread = 0;
    for (k = 0; k < width(s + 1); ++k) *spread += posteriors[k] * std::abs(k - place);
  }

  // A frame is the state's if the state has begun and has not ended.
  void add_moments(int s, double* count, double* sums, double* squares) const {
    double share = 0;
    for (int t = first(s); t < chain_.latest[s]; ++t) {
      share += posterior(s, t) - posterior(s + 1, t);
      if (share < kLeastShare) continue;
      *count += share;
      const float* frame = frames_ + size_t(t) * dim_;
      for (int d = 0; d < dim_; ++d) {
        sums[d] += share * frame[d];
        squares[d] += share * frame[d] * frame[d];
      }
    }
  }

 private:
  int first(int boundary) const { return boundary ? chain_.earliest[boundary - 1] : 0; }
  int width(int boundary) const { return boundary ? chain_.latest[boundary - 1] - first(boundary) + 1 : 1; }

  double posterior(int boundary, int time) const {
    const int k = time - first(boundary);
    return k >= 0 && k < width(boundary) ? weights_[offsets_[boundary] + k] : 0;
  }

  // A stretch scores `entering` at its start plus `leaving` at its end, up to a constant.
  // So the frames between the two windows, which are the state's in any case, are left out.
  void score(int s) {
    const int last_start = first(s) + width(s) - 1;
    const int n_certain = std::max(first(s + 1) - last_start, 0);
    totals_.assign(1, 0.0);
    add_distances(s, first(s), last_start);
    add_distances(s, last_start + n_certain, chain_.latest[s]);
    sum_densities(s);

    for (int j = 0; j < width(s); ++j) entering_[offsets_[s] + j] = float(-totals_[j]);
    const double* totals = &totals_[first(s + 1) - first(s) - n_certain];
    for (int k = 0, t = first(s + 1); k < width(s + 1); ++k, ++t) {
      const float pull = chain_.stiffness[s] * std::abs(t - chain_.anchors[s]);
      leaving_[offsets_[s + 1] + k] = float(totals[k]) + chain_.edge_weights[s] * edges_[t] - pull;
    }
  }

  // Appends to `totals_` the squared distance of each of some frames from a state's mean.
  void add_distances(int s, int begin, int end) {
    const float* mean = chain_.means + size_t(s) * dim_;
    const float* precision = chain_.precisions + size_t(s) * dim_;
    for (int t = begin; t < end; ++t) {
      const float* frame = frames_ + size_t(t) * dim_;
      Four parts = {};
      int d = 0;
      for (; d + 4 <= dim_; d += 4) {
        const Four difference = four(frame + d) - four(mean + d);
        parts += difference * difference * four(precision + d);
      }
      float distance = (parts[0] + parts[2]) + (parts[1] + parts[3]);
      for (; d < dim_; ++d) distance += (frame[d] - mean[d]) * (frame[d] - mean[d]) * precision[d];
      totals_.push_back(distance);
    }
  }

  // Turns those distances into the sum of the frames' scores so far.
  void sum_densities(int s) {
    double product = 1;
    for (int d = 0; d < dim_; ++d) product *= chain_.precisions[size_t(s) * dim_ + d];
    const double peak = chain_.scale * 0.5 * std::log(product);
    const double slope = chain_.scale * 0.5 * (chain_.freedom + dim_), per_distance = 1.0 / chain_.freedom;
    double* values = totals_.data();
    const size_t size = totals_.size();
    for (size_t i = 1; i < size; ++i) values[i] = peak - slope * log_of(1 + values[i] * per_distance);
    for (size_t i = 1; i < size; ++i) values[i] = values[i - 1] + std::max(kWorstFrame, values[i]);
  }

  // The probabilities of all lengths that the two windows allow, from the shortest on.
  void find_lengths(int s) {
    const double* row = chain_.length_table + size_t(chain_.length_rows[s]) * chain_.n_lengths;
    int length = first(s + 1) - (first(s) + width(s) - 1);
    lengths_.resize(width(s) + width(s + 1) - 1);
    for (double& probability : lengths_) {
      probability = length < 0 ? 0 : row[std::min(length, chain_.n_lengths - 1)];
      ++length;
    }
  }

  // Sets `sums_` to the logarithms of the inputs' convolution with the lengths.
  void convolve(int n_sums) {
    lengths_.resize(lengths_.size() + kConvolvedAtOnce, 0.0);
    sums_.resize(n_sums + kConvolvedAtOnce);
    simd_.convolve(inputs_.data(), int(inputs_.size()), lengths_.data(), n_sums, sums_.data());
    for (int i = 0; i < n_sums; ++i) sums_[i] = log_of(kLeastSum + sums_[i]);
  }

  void make_posteriors(int boundary, const std::vector<double>& rest) {
    float* own = &weights_[offsets_[boundary]];
    inputs_ = rest;
    for (int k = 0; k < width(boundary); ++k) inputs_[k] += own[k];
    exponentiate(&inputs_, kLeastPosterior);
    double total = 0;
    for (double value : inputs_) total += value;
    for (int k = 0; k < width(boundary); ++k) own[k] = float(inputs_[k] / total);
  }

  const Stretches& chain_;
  const Simd& simd_ = simd();
  const float *frames_, *edges_;
  const int dim_;
  std::vector<size_t> offsets_;                      // of each boundary's window in the three arrays below
  std::vector<float> weights_, entering_, leaving_;  // logarithms, until the weights become posteriors
  std::vector<double> inputs_, lengths_, sums_, totals_;
};

}  // namespace

void place_stretches(const Stretches& chain, const float* frames, const float* edges, int n_frames, int dim,
                     const StretchResults& results) {
  require(chain.n_lengths > 0, "there are no lengths");
  for (int s = 0; s < chain.n_states; ++s) {
    require(chain.earliest[s] >= (s ? chain.earliest[s - 1] : 0), "windows must start in order");
    require(chain.latest[s] >= (s ? chain.latest[s - 1] : 0), "windows must end in order");
    require(chain.earliest[s] <= chain.latest[s] && chain.latest[s] <= n_frames, "a window is empty or too late");
    require(chain.length_rows[s] >= 0 && chain.length_rows[s] < chain.n_rows, "no such row of lengths");
  }
  Placing placing(chain, frames, edges, dim);
  with_wide_vectors([&] {
    placing.forward();
    placing.backward();
  });
  for (int s = 0; s < chain.n_states; ++s) {
    placing.summarise_end(s, results.medians + s, results.spreads + s);
    with_wide_vectors([&] {
      placing.add_moments(s, results.counts + s, results.sums + size_t(s) * dim, results.squares + size_t(s) * dim);
    });
  }
}

}  // namespace qb
