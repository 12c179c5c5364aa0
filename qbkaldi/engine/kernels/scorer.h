// Log-likelihoods of one utterance's frames, computed only for the pdfs and blocks of frames that are asked for.
#pragma once

#include <memory>

#include "simd.h"

namespace qb {

// What a search needs. Only the latest block of each pdf is kept, so memory does not grow with the utterance.
class Scorer {
 public:
  Scorer(int n_frames, int n_pdfs)
      : n_frames(n_frames), n_pdfs(n_pdfs), blocks_(n_pdfs, -1), scores_(new Lanes[n_pdfs]) {}
  virtual ~Scorer() = default;

  // The scores of one frame. As a local variable, it stays in registers.
  class Frame {
   public:
    Frame(Scorer* scorer, int frame)
        : scorer_(scorer),
          blocks_(scorer->blocks_.data()),
          scores_(scorer->scores_.get()),
          block_(frame / kBlock),
          lane_(frame % kBlock) {}

    bool has(int pdf) const { return blocks_[pdf] == block_; }
    void compute(int pdf) const { scorer_->fill(pdf, blocks_[pdf] = block_, scores_ + pdf); }
    float operator[](int pdf) const { return scores_[pdf].at[lane_]; }
    const Lanes& block_of(int pdf) const { return scores_[pdf]; }

   private:
    Scorer* scorer_;
    int* blocks_;
    Lanes* scores_;
    int block_, lane_;
  };

  // All scores, as (n_frames, n_pdfs).
  void score_all(float* out);

  const int n_frames, n_pdfs;

 protected:
  // Lanes past the last frame are ignored.
  virtual void fill(int pdf, int block, Lanes* out) = 0;

 private:
  std::vector<int> blocks_;
  std::unique_ptr<Lanes[]> scores_;
};

// Scores that were computed elsewhere, as (n_frames, n_pdfs).
class TableScorer : public Scorer {
 public:
  TableScorer(const float* table, int n_frames, int n_pdfs) : Scorer(n_frames, n_pdfs), table_(table) {}

 protected:
  void fill(int pdf, int block, Lanes* out) override;

 private:
  const float* table_;
};

// For each Gaussian, the terms whose product with [x, x * x, 1] is its weighted log-density.
// A pdf's terms are stored with its Gaussians side by side, so that scoring it reads them in order. They are made when
// they are first asked for, since an adapted model may serve only a few utterances.
class Terms {
 public:
  // The arrays stay as they are for as long as `owner` lives.
  Terms(const double* weights, const double* means, const double* variances, std::vector<int64_t> offsets, int dim,
        std::shared_ptr<const void> owner);

  const float* of(int pdf) {
    if (!made_[pdf]) make(pdf);
    return made_[pdf];
  }

  const std::vector<int64_t> offsets;
  const int dim;

 private:
  void make(int pdf);

  const double *weights_, *means_, *variances_;
  std::shared_ptr<const void> owner_;
  std::vector<const float*> made_;
  std::unique_ptr<float[]> room_;  // filled from its start, so that the rest takes no memory
  float* next_;
};

// Terms, and the transforms of x.
struct PackedMixtures {
  explicit PackedMixtures(std::shared_ptr<Terms> terms) : dim(terms->dim), terms(std::move(terms)) {}
  // `matrices` is (n, dim, dim + 1), and `choices` names one for each Gaussian. The log-determinants join the scores.
  PackedMixtures transformed(const double* matrices, const double* log_dets, int n, const int32_t* choices) const;

  int64_t n_gaussians() const { return terms->offsets.back(); }

  int dim, n_transforms = 0;
  std::shared_ptr<Terms> terms;
  std::vector<float> transforms, log_dets{0.0f};  // the matrices are transposed
  std::vector<int32_t> choices;                   // empty unless there are several transforms
};

// Mixtures, however their Gaussians are scored. Those of a pdf are offsets[pdf] to offsets[pdf + 1].
class GaussianScorer : public Scorer {
 public:
  GaussianScorer(int n_frames, const std::vector<int64_t>& offsets)
      : Scorer(n_frames, int(offsets.size()) - 1), offsets_(offsets) {}

  // Shares each weight on a pdf among its Gaussians, leaving out shares below `floor`.
  // Returns the weighted sum of the log-likelihoods.
  double share_out(PosteriorView pdfs, float floor, Posteriors* gaussians);

 protected:
  void fill(int pdf, int block, Lanes* out) override;
  // The weighted log-density of each of a pdf's Gaussians.
  virtual void components(int pdf, int block, Lanes* out) = 0;
  int size_of(int pdf) const { return int(offsets_[pdf + 1] - offsets_[pdf]); }

  const std::vector<int64_t>& offsets_;
  const Simd& simd_ = simd();

 private:
  std::vector<Lanes> scratch_;
};

class MixtureScorer : public GaussianScorer {
 public:
  MixtureScorer(const PackedMixtures& mixtures, const float* frames, int n_frames);

 protected:
  void components(int pdf, int block, Lanes* out) override;

 private:
  const Lanes* inputs(int transform, int block);

  const PackedMixtures& mixtures_;
  const float* frames_;
  std::vector<int> input_blocks_;
  std::vector<Lanes> inputs_, raw_;
};

}  // namespace qb
