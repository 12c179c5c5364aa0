#include "stretches.h"

#include <algorithm>
#include <cmath>

#include "../../model/processor.h"

namespace qb {
namespace {

// Sums over times are taken outside the logarithm, so the scores within one window must stay in a double's range.
constexpr float kWorstFrame = -6;
constexpr double kLeastExponent = -600, kLeastSum = 1e-290;
constexpr double kLeastPosterior = -20;  // its logarithm, from the best time's
constexpr double kLeastShare = 1e-4;     // of a frame, for the moments

// Replaces logarithms by numbers whose largest is 1.
void exponentiate(std::vector<double>* values, double least) {
  const double largest = *std::max_element(values->begin(), values->end());
  for (double& value : *values) value = value - largest < least ? 0 : std::exp(value - largest);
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
      sums_.assign(width(s + 1), kLeastSum);
      const int lead = first(s + 1) - first(s);  // a state cannot end before it starts
      for (int j = 0; j < width(s); ++j)
        add_scaled(inputs_[j], &lengths_[width(s) - 1 - j], std::max(j - lead, 0), width(s + 1));
      for (int k = 0; k < width(s + 1); ++k)
        weights_[offsets_[s + 1] + k] = float(std::log(sums_[k])) + leaving_[offsets_[s + 1] + k];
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
      sums_.assign(width(s), kLeastSum);
      const int lead = first(s + 1) - first(s);
      for (int k = 0; k < width(s + 1); ++k)
        add_scaled(inputs_[k], &lengths_[width(s + 1) - 1 - k], 0, std::min(k + lead + 1, width(s)));
      rest.resize(width(s));
      for (int j = 0; j < width(s); ++j) rest[j] = std::log(sums_[j]) + entering_[offsets_[s] + j];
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
  void score(int s) {
    const float* mean = chain_.means + size_t(s) * dim_;
    const float* precision = chain_.precisions + size_t(s) * dim_;
    double product = 1;
    for (int d = 0; d < dim_; ++d) product *= precision[d];
    const float constant = float(0.5 * std::log(product));
    const auto frame_score = [&](int t) {
      const float* frame = frames_ + size_t(t) * dim_;
      float parts[4] = {};
      int d = 0;
      for (; d + 4 <= dim_; d += 4)
        for (int i = 0; i < 4; ++i)
          parts[i] += (frame[d + i] - mean[d + i]) * (frame[d + i] - mean[d + i]) * precision[d + i];
      for (; d < dim_; ++d) parts[0] += (frame[d] - mean[d]) * (frame[d] - mean[d]) * precision[d];
      const float distance = parts[0] + parts[1] + parts[2] + parts[3];
      const float density = constant - 0.5f * (chain_.freedom + dim_) * std::log(1 + distance / chain_.freedom);
      return std::max(kWorstFrame, chain_.scale * density);
    };
    const int last_start = first(s) + width(s) - 1;
    float total = 0;
    for (int t = first(s); t <= chain_.latest[s]; ++t) {
      if (t <= last_start) entering_[offsets_[s] + t - first(s)] = -total;
      if (t >= first(s + 1)) {
        const float pull = chain_.stiffness[s] * std::abs(t - chain_.anchors[s]);
        leaving_[offsets_[s + 1] + t - first(s + 1)] = total + chain_.edge_weights[s] * edges_[t] - pull;
      }
      const bool is_certain = t >= last_start && t < first(s + 1);
      if (t < chain_.latest[s] && !is_certain) total += frame_score(t);
    }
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

  void add_scaled(double factor, const double* values, int begin, int end) {
    if (factor == 0) return;
    double* sums = sums_.data();
    for (int i = begin; i < end; ++i) sums[i] += factor * values[i];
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
  const float *frames_, *edges_;
  const int dim_;
  std::vector<size_t> offsets_;                      // of each boundary's window in the three arrays below
  std::vector<float> weights_, entering_, leaving_;  // logarithms, until the weights become posteriors
  std::vector<double> inputs_, lengths_, sums_;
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
