// Log-likelihoods of quantised Gaussians by table look-up (Vasilache & Viikki, section 3.2).
#pragma once

#include <memory>

#include "scorer.h"

namespace qb {

// Mixtures as in model/quantized.py. The codes stay in the caller's array, one byte each, or two above 8 bits.
struct CodedMixtures {
  // `log_det` joins every score.
  CodedMixtures(const double* weights, std::vector<int64_t> offsets, const void* codes, int code_bytes,
                std::vector<float> centre, std::vector<float> spread, const std::vector<float>& mean_levels,
                const std::vector<float>& scale_levels, double log_det);

  int dim, n_codes, code_bytes;
  std::vector<int64_t> offsets;
  const void* codes;
  std::vector<float> centre, spread;
  std::vector<float> constants;  // for each Gaussian: its log weight, and what all have in common
  std::vector<float> terms;      // for all codes their means, then their -1 / (2 variance), then their -log(deviation)
};

// For each block of frames, tabulates every code's log-density in every dimension. A Gaussian is then `dim` additions.
class LookupScorer : public GaussianScorer {
 public:
  LookupScorer(const CodedMixtures& mixtures, const float* frames, int n_frames);

 protected:
  void components(int pdf, int block, Lanes* out) override;

 private:
  float normalised(int frame, int d) const;
  void tabulate(int block);
  template <class Code>
  void add_up(int pdf, Lanes* out) const;

  const CodedMixtures& mixtures_;
  const float* frames_;
  const bool alone_;  // a lone frame has a table of plain numbers, a sixteenth of the size
  int block_ = -1;
  std::unique_ptr<Lanes[]> table_;  // (dim, n_codes)
};

}  // namespace qb
