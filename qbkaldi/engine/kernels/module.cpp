// The Python face of the kernels. _kernels.pyi gives the signatures.
#include <pybind11/stl.h>

#include <memory>

#include "chains.h"
#include "estimate.h"
#include "graph_bindings.h"
#include "lookup.h"
#include "moments.h"
#include "numpy_arrays.h"
#include "outline.h"
#include "search.h"
#include "stretches.h"
#include "sweeps.h"
#include "tables.h"

namespace qb {
namespace {

// Holds on to the arrays of a model.posteriors.Posteriors.
struct HeldPosteriors {
  explicit HeldPosteriors(const py::object& from)
      : frames(from.attr("frames")), ids(from.attr("ids")), weights(from.attr("weights")) {
    require(frames.size() == ids.size() && ids.size() == weights.size(), "posteriors' arrays differ in length");
  }
  PosteriorView view() const { return {frames.data(), ids.data(), weights.data(), size_t(ids.size())}; }

  Array<int32_t> frames, ids;
  Array<float> weights;
};

py::tuple to_arrays(const Posteriors& posteriors) {
  const py::ssize_t n = posteriors.entries.size();
  Array<int32_t> frames(n), ids(n);
  Array<float> weights(n);
  int32_t *frame = frames.mutable_data(), *id = ids.mutable_data();
  float* weight = weights.mutable_data();
  for (const Posteriors::Entry& entry : posteriors.entries)
    *frame++ = entry.frame, *id++ = entry.id, *weight++ = entry.weight;
  return py::make_tuple(frames, ids, weights);
}

// Keeps the array that a scorer reads alive for as long as the scorer.
template <class Base>
struct Holding : Base {
  template <class... Args>
  explicit Holding(py::array array, Args&&... args) : Base(std::forward<Args>(args)...), held(std::move(array)) {}
  py::array held;
};

void bind_scorers(py::module_& module) {
  py::class_<PackedMixtures>(module, "PackedMixtures")
      .def(py::init([](Array<double> weights, Array<double> means, Array<double> variances, Array<int64_t> offsets) {
        require(offsets.size() > 1 && offsets.data()[offsets.size() - 1] == weights.size(), "bad offsets");
        require_shape(means, {weights.size(), -1});
        require_shape(variances, {weights.size(), means.shape(1)});
        const auto owner = std::make_shared<py::tuple>(py::make_tuple(weights, means, variances));
        return PackedMixtures(std::make_shared<Terms>(weights.data(), means.data(), variances.data(),
                                                      to_vector(offsets), int(means.shape(1)), owner));
      }))
      .def("transformed",
           [](const PackedMixtures& self, Array<double> matrices, Array<double> log_dets, Array<int32_t> choices) {
             require_shape(matrices, {log_dets.size(), self.dim, self.dim + 1});
             require_shape(choices, {self.n_gaussians()});
             return self.transformed(matrices.data(), log_dets.data(), int(log_dets.size()), choices.data());
           });
  py::class_<Scorer>(module, "Scorer").def("table", [](Scorer& self) {
    Array<float> table({self.n_frames, self.n_pdfs});
    self.score_all(table.mutable_data());
    return table;
  });
  py::class_<Holding<TableScorer>, Scorer>(module, "TableScorer").def(py::init([](Array<float> table) {
    require_shape(table, {-1, -1});
    return std::make_unique<Holding<TableScorer>>(table, table.data(), int(table.shape(0)), int(table.shape(1)));
  }));
  py::class_<GaussianScorer, Scorer>(module, "GaussianScorer")
      .def("share_out", [](GaussianScorer& self, const py::object& pdfs, float floor) {
        Posteriors gaussians;
        const double total = self.share_out(HeldPosteriors(pdfs).view(), floor, &gaussians);
        return py::make_tuple(to_arrays(gaussians), total);
      });
  py::class_<Holding<MixtureScorer>, GaussianScorer>(module, "MixtureScorer")
      .def(py::init([](const PackedMixtures& mixtures, Array<float> frames) {
             require_shape(frames, {-1, mixtures.dim});
             return std::make_unique<Holding<MixtureScorer>>(frames, mixtures, frames.data(), int(frames.shape(0)));
           }),
           py::keep_alive<1, 2>());
}

void bind_lookup(py::module_& module) {
  using Coded = Holding<CodedMixtures>;
  py::class_<Coded>(module, "CodedMixtures")
      .def(py::init([](Array<double> weights, Array<int64_t> offsets, py::array codes, Array<float> centre,
                       Array<float> spread, Array<float> mean_levels, Array<float> scale_levels, double log_det) {
        require(offsets.size() > 1 && offsets.data()[offsets.size() - 1] == weights.size(), "bad offsets");
        codes = codes.itemsize() == 1 ? py::array(Array<uint8_t>(codes)) : py::array(Array<uint16_t>(codes));
        require_shape(codes, {weights.size(), centre.size()});
        return std::make_unique<Coded>(codes, weights.data(), to_vector(offsets), codes.data(), int(codes.itemsize()),
                                       to_vector(centre), to_vector(spread), to_vector(mean_levels),
                                       to_vector(scale_levels), log_det);
      }));
  py::class_<Holding<LookupScorer>, GaussianScorer>(module, "LookupScorer")
      .def(py::init([](const Coded& mixtures, Array<float> frames) {
             require_shape(frames, {-1, mixtures.dim});
             return std::make_unique<Holding<LookupScorer>>(frames, mixtures, frames.data(), int(frames.shape(0)));
           }),
           py::keep_alive<1, 2>());
}

py::object to_python(const SearchResult& result) {
  if (!result.found) return py::none();
  return py::make_tuple(to_array(result.labels), to_array(result.words), to_array(result.word_frames), result.cost,
                        result.total_cost, result.complete, to_arrays(result.posteriors), to_array(result.states),
                        to_arrays(result.word_posteriors));
}

py::object search_graph(const SearchGraph& graph, Scorer* scorer, Array<float> label_costs, float acoustic_scale,
                        float beam, int min_active, int max_active, float lattice_beam, bool allow_partial) {
  require_shape(label_costs, {graph.n_labels});
  const SearchOptions options{acoustic_scale, beam, min_active, max_active, lattice_beam, allow_partial};
  return to_python(search(graph, scorer, label_costs.data(), options));
}

void bind_ongoing_search(py::module_& module) {
  py::class_<OngoingSearch>(module, "OngoingSearch")
      .def(py::init([](const SearchGraph& graph, Array<float> label_costs, float acoustic_scale, float beam,
                       int min_active, int max_active, float lattice_beam) {
             require_shape(label_costs, {graph.n_labels});
             const SearchOptions options{acoustic_scale, beam, min_active, max_active, lattice_beam, true};
             return start_search(graph, label_costs.data(), options);
           }),
           py::keep_alive<1, 2>())
      .def("advance", [](OngoingSearch& self, Scorer& scorer) { self.advance(&scorer); })
      .def("leader",
           [](const OngoingSearch& self) {
             const Leader leader = self.leader();
             return py::make_tuple(to_array(leader.labels), leader.cost_of_ending);
           })
      .def("result", [](OngoingSearch& self, bool to_finals) { return to_python(self.result(to_finals)); });
}

// `chain` is an engine.outlines.Chain.
py::tuple outline_chain(const py::object& chain, Array<float> scores, Array<float> talk_costs, Array<float> skip_costs,
                        float word_cost) {
  require_shape(scores, {-1, -1});
  require_shape(talk_costs, {scores.shape(0) + 1});
  require_shape(skip_costs, {scores.shape(0) + 1});
  const Array<int32_t> columns(chain.attr("columns")), pauses(chain.attr("pauses"));
  const Outline found = outline({to_vector(columns), to_vector(pauses)}, scores.data(), int(scores.shape(0)),
                                int(scores.shape(1)), {talk_costs.data(), skip_costs.data(), word_cost});
  return py::make_tuple(to_array(found.states), found.score);
}

void bind_chains(py::module_& module) {
  using Chains = std::vector<std::vector<int32_t>>;
  py::class_<ChainTable>(module, "ChainTable")
      .def(py::init([](Array<float> frames, Array<float> centre, Array<float> terms, Array<bool> silent, float floor) {
        require_shape(frames, {-1, centre.size()});
        require_shape(terms, {2 * centre.size() + 1, silent.size()});
        const Columns columns{int(centre.size()), int(silent.size()), centre.data(), terms.data(), silent.data()};
        return ChainTable(frames.data(), int(frames.shape(0)), columns, floor);
      }))
      .def_readonly("n_frames", &ChainTable::n_frames)
      .def("along",
           [](const ChainTable& self, Array<int64_t> columns) {
             require_shape(columns, {self.n_frames});
             Array<float> scores(self.n_frames);
             for (int t = 0; t < self.n_frames; ++t) scores.mutable_data()[t] = self.at(t, int(columns.data()[t]));
             return scores;
           })
      .def("best_totals", [](const ChainTable& self, const Chains& chains, float pause_cost) {
        std::vector<double> totals;
        for (const std::vector<int32_t>& chain : chains) totals.push_back(self.best_total(chain, pause_cost));
        return to_array(totals);
      });
}

// `chain` is an engine.stretches.Stretches.
py::tuple placed_stretches(const py::object& chain, Array<float> frames, Array<float> edges) {
  require_shape(frames, {-1, -1});
  require_shape(edges, {frames.shape(0) + 1});
  const Array<int32_t> earliest(chain.attr("earliest")), latest(chain.attr("latest")), rows(chain.attr("length_rows"));
  const Array<float> means(chain.attr("means")), precisions(chain.attr("precisions"));
  const Array<float> anchors(chain.attr("anchors")), stiffness(chain.attr("stiffness"));
  const Array<float> edge_weights(chain.attr("edge_weights"));
  const Array<double> table(chain.attr("length_table"));
  const py::ssize_t n = earliest.size(), dim = frames.shape(1);
  for (const auto* array : {&earliest, &latest, &rows}) require_shape(*array, {n});
  for (const auto* array : {&anchors, &stiffness, &edge_weights}) require_shape(*array, {n});
  for (const auto* array : {&means, &precisions}) require_shape(*array, {n, dim});
  require_shape(table, {-1, -1});
  const Stretches view{int(n), earliest.data(), latest.data(), means.data(), precisions.data(), anchors.data(),
                       stiffness.data(), edge_weights.data(), rows.data(), table.data(), int(table.shape(0)),
                       int(table.shape(1)), chain.attr("scale").cast<float>(), chain.attr("freedom").cast<float>()};
  Array<double> ends = zeros({n}), spreads = zeros({n}), counts = zeros({n});
  Array<double> sums = zeros({n, dim}), squares = zeros({n, dim});
  place_stretches(view, frames.data(), edges.data(), int(frames.shape(0)), int(dim),
                  {ends.mutable_data(), spreads.mutable_data(), counts.mutable_data(), sums.mutable_data(),
                   squares.mutable_data()});
  return py::make_tuple(ends, spreads, counts, sums, squares);
}

py::tuple gaussian_moments(Array<float> frames, const py::object& posteriors, int n_gaussians) {
  require_shape(frames, {-1, -1});
  const HeldPosteriors held(posteriors);
  held.view().check(frames.shape(0), n_gaussians);
  const EntriesByGaussian sorted(held.view(), n_gaussians);
  const py::ssize_t n = sorted.ids.size(), dim = frames.shape(1);
  Array<double> counts(n), sums({n, dim}), squares({n, dim});
  sorted.sum_moments(frames.data(), int(dim), counts.mutable_data(), sums.mutable_data(), squares.mutable_data());
  return py::make_tuple(to_array(sorted.ids), counts, sums, squares);
}

// The linear and the quadratic part of a model.stats.AffineStats, as `fill` makes them.
template <class Fill>
py::tuple affine_moments(py::ssize_t dim, Fill fill) {
  Array<double> linear({dim, dim + 1}), quadratic({dim, (dim + 1) * (dim + 2) / 2});
  fill(RowMoments{linear.mutable_data(), quadratic.mutable_data()});
  return py::make_tuple(linear, quadratic);
}

py::tuple moments_of_rows(Array<double> inputs, Array<double> targets, Array<double> precisions) {
  require_shape(inputs, {-1, -1});
  const py::ssize_t n = inputs.shape(0), dim = inputs.shape(1);
  require_shape(targets, {n, dim});
  require_shape(precisions, {n, dim});
  return affine_moments(
      dim, [&](RowMoments out) { row_moments(inputs.data(), targets.data(), precisions.data(), n, int(dim), out); });
}

py::tuple moments_of_frames(Array<float> frames, const py::object& posteriors, Array<double> means,
                            Array<double> variances, bool single) {
  require_shape(frames, {-1, -1});
  const py::ssize_t dim = frames.shape(1);
  require_shape(means, {-1, dim});
  require_shape(variances, {means.shape(0), dim});
  const HeldPosteriors held(posteriors);
  held.view().check(frames.shape(0), means.shape(0));
  const Gaussians gaussians{means.data(), variances.data(), size_t(means.shape(0))};
  const auto accumulate = single ? frame_row_moments<float> : frame_row_moments<double>;
  return affine_moments(dim, [&](RowMoments out) { accumulate(frames.data(), int(dim), held.view(), gaussians, out); });
}

py::object symmetric_inverses(Array<double> matrices) {
  require_shape(matrices, {-1, -1, -1});
  const py::ssize_t n = matrices.shape(0), size = matrices.shape(1);
  require_shape(matrices, {n, size, size});
  Array<double> out({n, size, size});
  for (py::ssize_t start = 0; start < out.size(); start += size * size)
    if (!invert_symmetric(matrices.data() + start, int(size), out.mutable_data() + start)) return py::none();
  return std::move(out);
}

Array<double> improved_rows(Array<double> start, Array<double> inverse, double count, Array<double> linear,
                            Array<double> covariances, int iterations, bool allow_reflection) {
  require_shape(start, {-1, -1});
  const py::ssize_t dim = start.shape(0);
  require_shape(start, {dim, dim + 1});
  require_shape(inverse, {dim, dim});
  require_shape(linear, {dim, dim + 1});
  require_shape(covariances, {dim, dim + 1, dim + 1});
  Array<double> matrix({dim, dim + 1}, start.data());
  improve_rows(int(dim), count, linear.data(), covariances.data(), iterations, allow_reflection, matrix.mutable_data(),
               inverse.data());
  return matrix;
}

}  // namespace

PYBIND11_MODULE(_kernels, module) {
  module.attr("instruction_set") = simd().name;
  bind_scorers(module);
  bind_lookup(module);
  bind_graphs(module);
  bind_ongoing_search(module);
  bind_sweeps(module);
  bind_tables(module);
  bind_chains(module);
  module.def("search", search_graph);
  module.def("outline", outline_chain);
  module.def("place_stretches", placed_stretches);
  module.def("gaussian_moments", gaussian_moments);
  module.def("frame_moments", moments_of_frames);
  module.def("row_moments", moments_of_rows);
  module.def("symmetric_inverses", symmetric_inverses);
  module.def("improved_rows", improved_rows);
}

}  // namespace qb
