#include "scorer.h"

#include <algorithm>
#include <cmath>

namespace qb {

void Scorer::score_all(float* out) {
  for (int start = 0; start < n_frames; start += kBlock) {
    for (int pdf = 0; pdf < n_pdfs; ++pdf) Frame(this, start).compute(pdf);
    for (int lane = 0; lane < std::min(kBlock, n_frames - start); ++lane)
      for (int pdf = 0; pdf < n_pdfs; ++pdf) *out++ = scores_[pdf].at[lane];
  }
}

void TableScorer::fill(int pdf, int block, Lanes* out) {
  for (int lane = 0; lane < kBlock; ++lane)
    out->at[lane] = table_[size_t(std::min(block * kBlock + lane, n_frames - 1)) * n_pdfs + pdf];
}

Terms::Terms(const double* weights, const double* means, const double* variances, std::vector<int64_t> pdf_offsets,
             int dim, std::shared_ptr<const void> owner)
    : offsets(std::move(pdf_offsets)),
      dim(dim),
      weights_(weights),
      means_(means),
      variances_(variances),
      owner_(std::move(owner)) {
  require(offsets.size() > 1 && offsets[0] == 0, "offsets must start at zero");
  for (size_t pdf = 1; pdf < offsets.size(); ++pdf) require(offsets[pdf] > offsets[pdf - 1], "a pdf has no Gaussian");
  made_.resize(offsets.size() - 1);
  room_.reset(new float[size_t(offsets.back()) * (2 * dim + 1)]);
  next_ = room_.get();
}

void Terms::make(int pdf) {
  const size_t size = offsets[pdf + 1] - offsets[pdf];
  float* own = next_;
  made_[pdf] = own;
  next_ += size * (2 * dim + 1);
  std::vector<double> precisions(dim);
  for (int64_t g = offsets[pdf]; g < offsets[pdf + 1]; ++g, ++own) {
    const double *means = means_ + g * dim, *variances = variances_ + g * dim;
    for (int d = 0; d < dim; ++d) precisions[d] = 1 / variances[d];
    double sum = dim * std::log(2 * kPi), product = 1;  // one logarithm for many variances
    for (int d = 0; d < dim; ++d) {
      own[d * size] = float(means[d] * precisions[d]);
      own[(dim + d) * size] = float(-0.5 * precisions[d]);
      sum += means[d] * means[d] * precisions[d];
      product *= variances[d];
      if (product < 1e-100 || product > 1e100) sum += std::log(std::exchange(product, 1));
    }
    own[2 * dim * size] = float(std::max(std::log(weights_[g]) - 0.5 * (sum + std::log(product)), -1e30));
  }
}

PackedMixtures PackedMixtures::transformed(const double* matrices, const double* dets, int n,
                                           const int32_t* chosen) const {
  require(n_transforms == 0 && n > 0, "transforms are set once");
  for (int64_t g = 0; g < n_gaussians(); ++g) require(chosen[g] >= 0 && chosen[g] < n, "no such transform");
  PackedMixtures result = *this;
  result.n_transforms = n;
  result.log_dets.assign(dets, dets + n);
  for (int m = 0; m < n; ++m, matrices += dim * (dim + 1))
    for (int column = 0; column <= dim; ++column)
      for (int row = 0; row < dim; ++row) result.transforms.push_back(float(matrices[row * (dim + 1) + column]));
  if (n > 1) result.choices.assign(chosen, chosen + n_gaussians());
  return result;
}

MixtureScorer::MixtureScorer(const PackedMixtures& mixtures, const float* frames, int n_frames)
    : GaussianScorer(n_frames, mixtures.terms->offsets),
      mixtures_(mixtures),
      frames_(frames),
      input_blocks_(std::max(mixtures.n_transforms, 1), -1),
      inputs_(input_blocks_.size() * 2 * mixtures.dim),
      raw_(mixtures.dim) {}

// [x, x * x] of a block's frames after one of the transforms.
const Lanes* MixtureScorer::inputs(int transform, int block) {
  const int dim = mixtures_.dim;
  Lanes* x = &inputs_[size_t(transform) * 2 * dim];
  if (input_blocks_[transform] == block) return x;
  input_blocks_[transform] = block;
  Lanes* raw = mixtures_.n_transforms ? raw_.data() : x;
  for (int lane = 0; lane < kBlock; ++lane) {
    const float* frame = frames_ + size_t(std::min(block * kBlock + lane, n_frames - 1)) * dim;
    for (int d = 0; d < dim; ++d) raw[d].at[lane] = frame[d];
  }
  if (raw != x) simd_.affine(&mixtures_.transforms[size_t(transform) * dim * (dim + 1)], dim, dim, dim, 0, raw, x);
  simd_.square(x, dim, x + dim);
  return x;
}

void MixtureScorer::components(int pdf, int block, Lanes* out) {
  const int width = 2 * mixtures_.dim, size = size_of(pdf);
  const float* terms = mixtures_.terms->of(pdf);
  const int32_t* choices = mixtures_.choices.empty() ? nullptr : &mixtures_.choices[offsets_[pdf]];
  for (int g = 0, next; g < size; g = next) {
    const int transform = choices ? choices[g] : 0;
    for (next = choices ? g + 1 : size; next < size && choices[next] == transform;) ++next;
    simd_.affine(terms + g, size, next - g, width, mixtures_.log_dets[transform], inputs(transform, block), out + g);
  }
}

void GaussianScorer::fill(int pdf, int block, Lanes* out) {
  if (int(scratch_.size()) < size_of(pdf)) scratch_.resize(size_of(pdf));
  components(pdf, block, scratch_.data());
  simd_.log_sum(scratch_.data(), size_of(pdf), false, out);
}

double GaussianScorer::share_out(PosteriorView pdfs, float floor, Posteriors* gaussians) {
  pdfs.check(n_frames, n_pdfs);
  std::vector<int> blocks(n_pdfs, -1), places(n_pdfs), seen;
  std::vector<float> weights(n_pdfs, 0.0f);
  std::vector<Lanes> shares;  // for each pdf met in this block: its log-likelihood, then its Gaussians' posteriors
  double total = 0;
  for (size_t i = 0, used = 0; i < pdfs.size;) {
    const int frame = pdfs.frames[i], block = frame / kBlock, lane = frame % kBlock;
    if (i && pdfs.frames[i - 1] / kBlock != block) used = 0;
    for (seen.clear(); i < pdfs.size && pdfs.frames[i] == frame; ++i) {
      if (weights[pdfs.ids[i]] == 0) seen.push_back(pdfs.ids[i]);
      weights[pdfs.ids[i]] += pdfs.weights[i];
    }
    for (int pdf : seen) {
      const int n = size_of(pdf);
      const float weight = weights[pdf];
      weights[pdf] = 0;
      if (weight == 0) continue;
      if (blocks[pdf] != block) {
        blocks[pdf] = block, places[pdf] = int(used), used += n + 1;
        if (shares.size() < used) shares.resize(2 * used);
        components(pdf, block, &shares[places[pdf] + 1]);
        simd_.log_sum(&shares[places[pdf] + 1], n, true, &shares[places[pdf]]);
      }
      const Lanes* share = &shares[places[pdf]];
      total += double(weight) * share->at[lane];
      Posteriors::Entry* entry = gaussians->entries.room(n);
      for (int g = 0; g < n; ++g) {
        *entry = {frame, int32_t(offsets_[pdf] + g), weight * share[g + 1].at[lane]};
        entry += share[g + 1].at[lane] >= floor;
      }
      gaussians->entries.end_at(entry);
    }
  }
  return total;
}

}  // namespace qb
