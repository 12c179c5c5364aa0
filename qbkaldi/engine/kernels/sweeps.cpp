#include "sweeps.h"

#include <pybind11/stl.h>

#include "numpy_arrays.h"
#include "simd.h"

namespace qb {
namespace {

using Size = py::ssize_t;

// Holds on to the ids, counts and sums of a Python object, for Gaussians that are rows of `table`.
template <class T>
struct Heard {
  Heard(const py::object& from, const py::array& table)
      : ids(from.attr("ids")), counts(from.attr("counts")), sums(from.attr("sums")), n(ids.size()) {
    require_shape(table, {-1, -1});
    dim = table.shape(1);
    require_below(ids, table.shape(0));
    require_shape(counts, {n});
    require_shape(sums, {n, dim});
  }

  Array<int32_t> ids;
  Array<T> counts, sums;
  Size n, dim;
};

py::tuple moved_gaussians(const py::object& stats, Array<double> means, std::optional<Array<double>> variances,
                          Array<double> pace, Array<double> kept, Array<double> per_frame) {
  const Heard<double> heard(stats, means);
  const Size n = means.shape(0), dim = heard.dim;
  const Array<double> squares(stats.attr("squares"));
  const int32_t* ids = heard.ids.data();
  require_shape(squares, {heard.n, dim});
  for (const Array<double>& shares : {pace, kept, per_frame}) require_shape(shares, {n});
  if (variances) require_shape(*variances, {n, dim});
  require(std::is_sorted(ids, ids + heard.n), "ids must ascend");
  Array<double> new_means({n, dim});
  std::optional<Array<double>> new_variances;
  if (variances) new_variances.emplace(std::vector<Size>{n, dim});
  with_wide_vectors([&] {
    for (Size g = 0, row = 0; g < n; ++g) {
      const double* mean = means.data() + g * dim;
      const double* variance = variances ? variances->data() + g * dim : nullptr;
      double* __restrict new_mean = new_means.mutable_data() + g * dim;
      double* __restrict new_variance = variances ? new_variances->mutable_data() + g * dim : nullptr;
      if (row == heard.n || ids[row] != g) {
        std::copy_n(mean, dim, new_mean);
        if (variance) std::copy_n(variance, dim, new_variance);
        continue;
      }
      const double count = heard.counts.data()[row];
      const double *sum = heard.sums.data() + row * dim, *square = squares.data() + row * dim;
      const double own_pace = pace.data()[g], own_kept = kept.data()[g], share = per_frame.data()[g];
      ++row;
      for (Size d = 0; d < dim; ++d) new_mean[d] = mean[d] + own_pace * (sum[d] - count * mean[d]);
      if (!variance) continue;
      for (Size d = 0; d < dim; ++d) {
        const double pull = sum[d] - count * mean[d];
        const double scatter = square[d] - mean[d] * (sum[d] + pull) - pull * (own_pace * pull);
        new_variance[d] = own_kept * variance[d] + share * (scatter < 0 ? 0 : scatter);
      }
    }
  });
  return py::make_tuple(new_means, new_variances);
}

bool any_below(Array<double> values, Array<double> others, double share) {
  require(values.size() == others.size(), "the arrays differ in size");
  int64_t n_below = 0;
  with_wide_vectors([&] {
    const double *value = values.data(), *other = others.data();
    int64_t count = 0;
    for (Size i = 0, n = values.size(); i < n; ++i) count += value[i] < share * other[i];
    n_below = count;
  });
  return n_below > 0;
}

// The counts, sums and squares of a model.stats.GaussianStats.
struct Moments {
  Moments(const py::object& stats, Size dim)
      : counts(stats.attr("counts")), sums(stats.attr("sums")), squares(stats.attr("squares")) {
    require_shape(sums, {counts.size(), dim});
    require_shape(squares, {counts.size(), dim});
  }

  Array<double> counts, sums, squares;
};

py::tuple transformed_moments(const py::object& raw_stats, const py::object& seen_stats, Array<int32_t> rows,
                              Array<double> matrices, Array<int32_t> choices) {
  require_shape(matrices, {-1, -1, -1});
  const Size n = rows.size();
  const int dim = int(matrices.shape(1));
  require_shape(matrices, {-1, dim, dim + 1});
  const Moments raw(raw_stats, dim), seen(seen_stats, dim);
  require_below(rows, std::min(raw.counts.size(), seen.counts.size()));
  require_shape(choices, {n});
  require_below(choices, matrices.shape(0));
  PaddedRows<double> columns(matrices.shape(0) * (dim + 1), dim);
  const double* element = matrices.data();
  for (Size m = 0; m < matrices.shape(0); ++m)
    for (int r = 0; r < dim; ++r)
      for (int c = 0; c <= dim; ++c) columns[m * (dim + 1) + c][r] = *element++;

  constexpr int kRun = 8;  // rows that are transformed at once, if they share a matrix
  PaddedRows<double> moved(kRun, dim);
  std::vector<double> inputs(kRun * (dim + 1));
  Array<double> sums({n, Size(dim)}), squares({n, Size(dim)});
  const auto add_products = simd().moments<double>().add_products;
  with_wide_vectors([&] {
    const int32_t *row = rows.data(), *choice = choices.data();
    for (Size first = 0, size; first < n; first += size) {
      for (size = 0; size < kRun && first + size < n && choice[first + size] == choice[first]; ++size) {
        const double* sum = raw.sums.data() + Size(row[first + size]) * dim;
        for (int d = 0; d < dim; ++d) inputs[d * kRun + size] = sum[d];
        inputs[dim * kRun + size] = raw.counts.data()[row[first + size]];
      }
      std::fill_n(moved[0], size * moved.width, 0.0);
      const double* matrix = columns[Size(choice[first]) * (dim + 1)];
      add_products(inputs.data(), kRun, int(size), matrix, dim + 1, moved.width, dim, moved[0]);
      for (Size i = first; i < first + size; ++i) {
        const double count = seen.counts.data()[row[i]];
        const double share = count > 0 ? 1 / count : 1;
        const double* now = moved[i - first];
        const double *then = seen.sums.data() + Size(row[i]) * dim, *square = seen.squares.data() + Size(row[i]) * dim;
        double* __restrict sum = sums.mutable_data() + i * dim;
        double* __restrict out = squares.mutable_data() + i * dim;
        for (int d = 0; d < dim; ++d) {
          sum[d] = now[d];
          out[d] = square[d] + (now[d] * now[d] - then[d] * then[d]) * share;
        }
      }
    }
  });
  return py::make_tuple(sums, squares);
}

Array<float> residual_sums(const py::object& stats, Array<double> means, Array<double> scales) {
  const Heard<double> heard(stats, means);
  const Size dim = heard.dim;
  require_shape(scales, {dim});
  Array<float> result({heard.n, dim});
  with_wide_vectors([&] {
    float* __restrict out = result.mutable_data();
    const double *sum = heard.sums.data(), *scale = scales.data();
    for (Size i = 0; i < heard.n; ++i, out += dim, sum += dim) {
      const double count = heard.counts.data()[i], *mean = means.data() + heard.ids.data()[i] * dim;
      for (Size d = 0; d < dim; ++d) out[d] = float((sum[d] - count * mean[d]) * scale[d]);
    }
  });
  return result;
}

Array<double> group_sums(Array<int32_t> groups, Array<float> weights, Array<float> rows, Size n_groups) {
  require_below(groups, n_groups);
  require_shape(weights, {groups.size()});
  require_shape(rows, {groups.size(), -1});
  const Size dim = rows.shape(1);
  Array<double> result = zeros({n_groups, dim});
  with_wide_vectors([&] {
    const float* row = rows.data();
    for (Size i = 0, n = groups.size(); i < n; ++i, row += dim) {
      double* __restrict out = result.mutable_data() + groups.data()[i] * dim;
      const float weight = weights.data()[i];
      for (Size d = 0; d < dim; ++d) out[d] += weight * row[d];
    }
  });
  return result;
}

Array<float> residuals_after(const py::object& residuals, Array<float> offsets) {
  const Heard<float> heard(residuals, offsets);
  const Size dim = heard.dim;
  Array<float> result({heard.n, dim});
  with_wide_vectors([&] {
    float* __restrict out = result.mutable_data();
    const float* sum = heard.sums.data();
    for (Size i = 0; i < heard.n; ++i, out += dim, sum += dim) {
      const float count = heard.counts.data()[i], *offset = offsets.data() + heard.ids.data()[i] * dim;
      for (Size d = 0; d < dim; ++d) out[d] = sum[d] - count * offset[d];
    }
  });
  return result;
}

Array<double> offset_means(Array<double> means, Array<float> offsets, Array<double> units) {
  require_shape(means, {-1, units.size()});
  const Size n = means.shape(0), dim = units.size();
  require_shape(offsets, {n, dim});
  Array<double> result({n, dim});
  with_wide_vectors([&] {
    const double *mean = means.data(), *unit = units.data();
    const float* offset = offsets.data();
    double* __restrict out = result.mutable_data();
    for (Size row = 0; row < n * dim; row += dim)
      for (Size d = 0; d < dim; ++d) out[row + d] = offset[row + d] * unit[d] + mean[row + d];
  });
  return result;
}

Array<double> between(Array<double> first, Array<double> second, double share) {
  require_shape(first, {-1, -1});
  require_shape(second, {first.shape(0), first.shape(1)});
  Array<double> result({first.shape(0), first.shape(1)});
  with_wide_vectors([&] {
    const double *from = first.data(), *to = second.data();
    const Size n = first.size();
    double* __restrict out = result.mutable_data();
    for (Size i = 0; i < n; ++i) out[i] = (to[i] - from[i]) * share + from[i];
  });
  return result;
}

Array<float> stretched_places(Array<double> means, Array<int32_t> pdfs, Array<bool> spoken, Array<double> centre,
                              Array<double> scales, Array<float> by_state) {
  require_shape(means, {pdfs.size(), centre.size()});
  const Size n = pdfs.size(), dim = centre.size();
  require_shape(spoken, {n});
  require_shape(scales, {dim});
  require_shape(by_state, {-1, dim});
  require_below(pdfs, by_state.shape(0));
  Array<float> result({n, dim});
  with_wide_vectors([&] {
    const double *middle = centre.data(), *scale = scales.data();
    float* __restrict out = result.mutable_data();
    const double* mean = means.data();
    for (Size g = 0; g < n; ++g, out += dim, mean += dim) {
      const float* state = by_state.data() + pdfs.data()[g] * dim;
      const float share = spoken.data()[g];
      for (Size d = 0; d < dim; ++d) out[d] = share * float((mean[d] - middle[d]) * scale[d]) + state[d];
    }
  });
  return result;
}

Array<double> stretch_moments(const py::object& residuals, Array<double> means, Array<float> precisions,
                              Array<int32_t> pdfs, Array<bool> spoken, Array<double> centre, Array<double> scales,
                              Array<float> states) {
  const Heard<float> heard(residuals, means);
  const Size dim = heard.dim, n_gaussians = means.shape(0);
  require_shape(precisions, {n_gaussians, dim});
  require_shape(pdfs, {n_gaussians});
  require_shape(spoken, {n_gaussians});
  require_shape(centre, {dim});
  require_shape(scales, {dim});
  require_shape(states, {-1, dim});
  require_below(pdfs, states.shape(0));
  constexpr Size kRun = 32;  // Gaussians that are summed in single precision
  Array<double> result = zeros({5, dim});
  std::vector<float> run(5 * dim), places(dim);
  with_wide_vectors([&] {
    for (Size first = 0; first < heard.n; first += kRun) {
      std::fill(run.begin(), run.end(), 0.0f);
      for (Size i = first; i < std::min(first + kRun, heard.n); ++i) {
        const Size id = heard.ids.data()[i];
        if (!spoken.data()[id]) continue;
        const double *mean = means.data() + id * dim, *middle = centre.data(), *scale = scales.data();
        const float *precision = precisions.data() + id * dim, *state = states.data() + pdfs.data()[id] * dim;
        const float count = heard.counts.data()[i], *sum = heard.sums.data() + i * dim;
        float *whole = places.data(), *out = run.data();
        for (Size d = 0; d < dim; ++d) whole[d] = float((mean[d] - middle[d]) * scale[d]);
        const auto add = [&](int row, auto term) {
          float* __restrict total = out + row * dim;
          for (Size d = 0; d < dim; ++d) total[d] += precision[d] * term(whole[d], whole[d] - state[d], sum[d]);
        };
        add(0, [&](float x, float, float) { return count * x * x; });
        add(1, [&](float x, float y, float) { return count * x * y; });
        add(2, [&](float, float y, float) { return count * y * y; });
        add(3, [&](float x, float, float residual) { return x * residual; });
        add(4, [&](float, float y, float residual) { return y * residual; });
      }
      for (Size c = 0; c < 5 * dim; ++c) result.mutable_data()[c] += run[c];
    }
  });
  return result;
}

// The nodes of one level of the tree: the precision of each one's evidence, and that times its residual.
struct Level {
  std::vector<float> weights, pulls;
};

Array<float> nested_offsets(const py::object& residuals, Array<float> precisions,
                            const std::vector<Array<int32_t>>& parents, const std::vector<float>& strengths) {
  const Heard<float> heard(residuals, precisions);
  const Size dim = heard.dim, n_gaussians = precisions.shape(0), n_levels = parents.size();
  require(n_levels > 0 && Size(strengths.size()) == n_levels + 1, "each level needs a strength");
  std::vector<Level> levels;  // above the Gaussians
  for (Size level = 0, n_below = n_gaussians; level < n_levels; ++level) {
    const Array<int32_t>& own = parents[level];
    require_shape(own, {n_below});
    require_below(own, n_below);
    n_below = n_below ? *std::max_element(own.data(), own.data() + n_below) + 1 : 0;
    levels.push_back({std::vector<float>(n_below * dim), std::vector<float>(n_below * dim)});
  }

  // Up. A node hands on the share that it would keep of its parent's offset.
  const auto hand_up = [&](float strength, const float* weight, const float* pull, Level& above, Size parent) {
    float* __restrict weights = &above.weights[parent * dim];
    float* __restrict pulls = &above.pulls[parent * dim];
    for (Size d = 0; d < dim; ++d) {
      const float kept = strength / (strength + weight[d]);
      weights[d] += kept * weight[d];
      pulls[d] += kept * pull[d];
    }
  };
  std::vector<float> weight(dim), pull(dim);
  const auto load_gaussian = [&](Size i) {
    const float *precision = precisions.data() + heard.ids.data()[i] * dim, *sum = heard.sums.data() + i * dim;
    const float count = heard.counts.data()[i];
    for (Size d = 0; d < dim; ++d) weight[d] = count * precision[d];
    for (Size d = 0; d < dim; ++d) pull[d] = sum[d] * precision[d];
  };
  for (Size i = 0; i < heard.n; ++i) {
    load_gaussian(i);
    hand_up(strengths[0], weight.data(), pull.data(), levels[0], parents[0].data()[heard.ids.data()[i]]);
  }
  for (Size level = 1; level < n_levels; ++level) {
    const Level& below = levels[level - 1];
    for (Size node = 0; node < parents[level].size(); ++node)
      hand_up(strengths[level], &below.weights[node * dim], &below.pulls[node * dim], levels[level],
              parents[level].data()[node]);
  }

  // Down. `offset` is the parent's, and becomes the node's.
  const auto refine = [&](float strength, const float* weight, const float* pull, float* __restrict offset, Size n) {
    const float variance = 1 / strength;
    for (Size d = 0; d < n; ++d) offset[d] = (offset[d] + variance * pull[d]) / (1 + variance * weight[d]);
  };
  const auto hand_down = [&](const std::vector<float>& above, const Array<int32_t>& own, float* out) {
    for (Size node = 0, n = own.size(); node < n; ++node)
      std::copy_n(&above[own.data()[node] * dim], dim, out + node * dim);
  };
  std::vector<float> above;
  for (Size level = n_levels - 1; level >= 0; --level) {
    const Level& own = levels[level];
    std::vector<float> offsets(own.weights.size());
    if (level + 1 < n_levels) hand_down(above, parents[level + 1], offsets.data());
    refine(strengths[level + 1], own.weights.data(), own.pulls.data(), offsets.data(), offsets.size());
    above = std::move(offsets);
  }
  Array<float> result({n_gaussians, dim});
  hand_down(above, parents[0], result.mutable_data());
  for (Size i = 0; i < heard.n; ++i) {
    load_gaussian(i);
    refine(strengths[0], weight.data(), pull.data(), result.mutable_data() + heard.ids.data()[i] * dim, dim);
  }
  return result;
}

Array<double> pooled_variances(const py::object& stats, Array<double> means, Array<double> variances,
                               Array<int64_t> offsets, double state_strength, double strength, double lowest) {
  const Heard<double> heard(stats, means);
  const Size dim = heard.dim, n_gaussians = means.shape(0), n_pdfs = offsets.size() - 1;
  const Array<double> squares(stats.attr("squares"));
  const int32_t* ids = heard.ids.data();
  const int64_t* firsts = offsets.data();
  require_shape(squares, {heard.n, dim});
  require_shape(variances, {n_gaussians, dim});
  require(n_pdfs > 0 && firsts[0] == 0 && firsts[n_pdfs] == n_gaussians && std::is_sorted(firsts, firsts + n_pdfs + 1),
          "bad offsets");
  require(std::is_sorted(ids, ids + heard.n), "ids must ascend");
  Array<double> result({n_gaussians, dim});
  std::vector<double> scales(dim);
  with_wide_vectors([&] {
    for (Size pdf = 0, next = 0; pdf < n_pdfs; ++pdf) {
      // The rows of the result hold the scatters until the state's scales are known.
      Size row = next;
      double frames = state_strength;
      double* __restrict scale = scales.data();
      std::fill_n(scale, dim, state_strength);
      for (; next < heard.n && ids[next] < firsts[pdf + 1]; ++next) {
        const double count = heard.counts.data()[next], *sum = heard.sums.data() + next * dim;
        const double *square = squares.data() + next * dim, *mean = means.data() + ids[next] * dim;
        const double* old = variances.data() + ids[next] * dim;
        double* __restrict out = result.mutable_data() + ids[next] * dim;
        for (Size d = 0; d < dim; ++d) {
          const double scatter = square[d] - mean[d] * (2 * sum[d] - count * mean[d]);
          out[d] = scatter < 0 ? 0 : scatter;
        }
        for (Size d = 0; d < dim; ++d) scale[d] += out[d] / old[d];
        frames += count;
      }
      for (Size d = 0; d < dim; ++d) scale[d] /= frames;
      for (Size g = firsts[pdf]; g < firsts[pdf + 1]; ++g) {
        const double* old = variances.data() + g * dim;
        double* __restrict out = result.mutable_data() + g * dim;
        if (row < next && ids[row] == g) {
          const double share = 1 / (heard.counts.data()[row++] + strength);
          for (Size d = 0; d < dim; ++d) out[d] = share * (out[d] + strength * scale[d] * old[d]);
        } else {
          for (Size d = 0; d < dim; ++d) out[d] = scale[d] * old[d];
        }
        for (Size d = 0; d < dim; ++d) out[d] = out[d] < lowest * old[d] ? lowest * old[d] : out[d];
      }
    }
  });
  return result;
}

}  // namespace

void bind_sweeps(py::module_& module) {
  module.def("moved_gaussians", moved_gaussians);
  module.def("any_below", any_below);
  module.def("transformed_moments", transformed_moments);
  module.def("residual_sums", residual_sums);
  module.def("group_sums", group_sums);
  module.def("residuals_after", residuals_after);
  module.def("offset_means", offset_means);
  module.def("between", between);
  module.def("stretched_places", stretched_places);
  module.def("stretch_moments", stretch_moments);
  module.def("nested_offsets", nested_offsets);
  module.def("pooled_variances", pooled_variances);
}

}  // namespace qb
