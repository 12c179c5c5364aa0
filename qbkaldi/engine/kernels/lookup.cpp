#include "lookup.h"

#include <algorithm>
#include <cmath>

namespace qb {

CodedMixtures::CodedMixtures(const double* weights, std::vector<int64_t> pdf_offsets, const void* codes, int code_bytes,
                             std::vector<float> centre_, std::vector<float> spread_,
                             const std::vector<float>& mean_levels, const std::vector<float>& scale_levels,
                             double log_det)
    : dim(int(centre_.size())),
      n_codes(int(mean_levels.size() * scale_levels.size())),
      code_bytes(code_bytes),
      offsets(std::move(pdf_offsets)),
      codes(codes),
      centre(std::move(centre_)),
      spread(std::move(spread_)) {
  require(dim > 0 && spread.size() == centre.size(), "the normalisation has the wrong size");
  require(mean_levels.size() <= 256 && scale_levels.size() <= 256, "there are too many levels");
  require(offsets.size() > 1 && offsets[0] == 0, "offsets must start at zero");
  for (size_t pdf = 1; pdf < offsets.size(); ++pdf) require(offsets[pdf] > offsets[pdf - 1], "a pdf has no Gaussian");
  auto highest = [n = size_t(offsets.back()) * dim](auto* code) {
    auto top = code[0];
    for (size_t i = 0; i < n; ++i) top = std::max(top, code[i]);
    return int(top);
  };
  require((code_bytes == 1 ? highest((const uint8_t*)codes) : highest((const uint16_t*)codes)) < n_codes,
          "a code is out of range");

  double common = log_det - 0.5 * dim * std::log(2 * kPi);
  for (float value : spread) common -= std::log(double(value));
  constants.resize(offsets.back());
  for (int64_t g = 0; g < offsets.back(); ++g) constants[g] = float(std::max(std::log(weights[g]) + common, -1e30));
  terms.resize(3 * n_codes);
  for (int code = 0; code < n_codes; ++code) {
    const float scale = scale_levels[code % scale_levels.size()];
    terms[code] = mean_levels[code / scale_levels.size()];
    terms[n_codes + code] = -0.5f * scale * scale;
    terms[2 * n_codes + code] = std::log(scale);
  }
}

LookupScorer::LookupScorer(const CodedMixtures& mixtures, const float* frames, int n_frames)
    : GaussianScorer(n_frames, mixtures.offsets),
      mixtures_(mixtures),
      frames_(frames),
      alone_(n_frames == 1),
      table_(new Lanes[size_t(mixtures.dim) * mixtures.n_codes / (alone_ ? kBlock : 1) + 1]) {}

float LookupScorer::normalised(int frame, int d) const {
  return (frames_[size_t(std::min(frame, n_frames - 1)) * mixtures_.dim + d] - mixtures_.centre[d]) /
         mixtures_.spread[d];
}

void LookupScorer::tabulate(int block) {
  const size_t n = mixtures_.n_codes;
  const float* terms = mixtures_.terms.data();
  for (int d = 0; d < mixtures_.dim; ++d) {
    if (alone_) {
      float* __restrict row = reinterpret_cast<float*>(table_.get()) + d * n;
      const float x = normalised(0, d);
      for (size_t c = 0; c < n; ++c) row[c] = terms[2 * n + c] + terms[n + c] * (x - terms[c]) * (x - terms[c]);
    } else {
      Lanes x;
      for (int lane = 0; lane < kBlock; ++lane) x.at[lane] = normalised(block * kBlock + lane, d);
      simd_.tabulate(terms, int(n), &x, &table_[d * n]);
    }
  }
  block_ = block;
}

template <class Code>
void LookupScorer::add_up(int pdf, Lanes* out) const {
  const int dim = mixtures_.dim, n = size_of(pdf);
  const size_t n_codes = mixtures_.n_codes;
  const Code* codes = static_cast<const Code*>(mixtures_.codes) + offsets_[pdf] * dim;
  const float* constants = &mixtures_.constants[offsets_[pdf]];
  if (!alone_) {
    if constexpr (sizeof(Code) == 1) return simd_.look_up_bytes(codes, constants, n, dim, n_codes, table_.get(), out);
    else return simd_.look_up_words(codes, constants, n, dim, n_codes, table_.get(), out);
  }
  constexpr int kAtOnce = 4;  // so that no addition waits for the one before; the last Gaussian fills up a short group
  for (int first = 0; first < n; first += kAtOnce) {
    const Code* own[kAtOnce];
    float sums[kAtOnce] = {};
    for (int i = 0; i < kAtOnce; ++i) own[i] = codes + std::min(first + i, n - 1) * dim;
    const float* row = reinterpret_cast<const float*>(table_.get());
    for (int d = 0; d < dim; ++d, row += n_codes)
      for (int i = 0; i < kAtOnce; ++i) sums[i] += row[own[i][d]];
    for (int i = 0; i < std::min(kAtOnce, n - first); ++i)
      std::fill_n(out[first + i].at, kBlock, constants[first + i] + sums[i]);
  }
}

void LookupScorer::components(int pdf, int block, Lanes* out) {
  if (block != block_) tabulate(block);
  mixtures_.code_bytes == 1 ? add_up<uint8_t>(pdf, out) : add_up<uint16_t>(pdf, out);
}

}  // namespace qb
