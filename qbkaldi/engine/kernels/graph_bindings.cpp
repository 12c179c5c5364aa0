#include "graph_bindings.h"

#include <pybind11/stl.h>

#include "expand.h"
#include "numpy_arrays.h"

namespace qb {
namespace {

// From a model.graph.Graph.
ArcList to_arc_list(const py::object& graph) {
  Array<int64_t> first(graph.attr("first"));
  Array<int32_t> inputs(graph.attr("inputs")), outputs(graph.attr("outputs")), targets(graph.attr("targets"));
  Array<float> costs(graph.attr("costs")), finals(graph.attr("finals"));
  require_shape(first, {finals.size() + 1});
  for (const py::array& array : {py::array(inputs), py::array(outputs), py::array(targets), py::array(costs)})
    require_shape(array, {first.data()[finals.size()]});
  require(first.data()[0] == 0 && std::is_sorted(first.data(), first.data() + first.size()), "bad arc offsets");
  ArcList result{graph.attr("start").cast<int>(), {}, to_vector(finals)};
  result.arcs.reserve(inputs.size());
  for (int32_t s = 0; s < finals.size(); ++s)
    for (int64_t a = first.data()[s]; a < first.data()[s + 1]; ++a)
      result.arcs.push_back({s, targets.data()[a], inputs.data()[a], outputs.data()[a], costs.data()[a]});
  return result;
}

SearchGraph::Pdfs shared(const Array<int32_t>& label_pdfs) {
  return std::make_shared<std::vector<int32_t>>(to_vector(label_pdfs));
}

template <class Row>
const Row* rows_in(const py::array& array) {
  require(array.ndim() == 1 && array.itemsize() == sizeof(Row) && (array.flags() & py::array::c_style), "bad rows");
  return static_cast<const Row*>(array.data());
}

// From a model.graph.Graph, which is copied, or from GraphRows, which are searched where they lie.
SearchGraph to_search_graph(const py::object& graph, const Array<int32_t>& label_pdfs) {
  if (!py::hasattr(graph, "arcs")) return SearchGraph(to_arc_list(graph), shared(label_pdfs));
  const py::array states = graph.attr("states"), arcs = graph.attr("arcs");
  SearchGraph::Rows rows{rows_in<SearchGraph::State>(states), rows_in<SearchGraph::Arc>(arcs), size_t(states.size()),
                         size_t(arcs.size()), std::make_shared<py::tuple>(py::make_tuple(states, arcs))};
  return SearchGraph(graph.attr("start").cast<int>(), rows, shared(label_pdfs), [&] { graph.attr("release")(); });
}

// Asks Python for the HMM of each new window, unless the `questions` of a tree show that it is like an earlier one.
// The answer is None, or a number that names the HMM with its arcs.
class Compiler {
 public:
  using Arcs = std::vector<std::tuple<int32_t, int32_t, int32_t, float>>;

  Compiler(int width, int centre, std::set<int32_t> transparent, const Array<int32_t>& label_pdfs,
           std::optional<Questions> questions)
      : expander_(width, centre, std::move(transparent), [this](const auto& window) { return hmm(window); }),
        centre_(centre),
        questions_(std::move(questions)),
        label_pdfs_(shared(label_pdfs)) {
    require(!questions_ || questions_->width == width, "the tree is of another width");
  }

  SearchGraph compile(ArcList phones, const py::function& hmm_of) {
    hmm_of_ = &hmm_of;
    ArcList graph = expander_.expand(std::move(phones));
    graph.bypass_epsilons();
    return SearchGraph(std::move(graph), label_pdfs_);
  }

 private:
  const ArcList* hmm(const Phones& window) {
    if (!questions_) return asked(window);
    const Phones key = questions_->leaves(window) + window[centre_];
    const auto found = by_leaves_.find(key);
    return found != by_leaves_.end() ? found->second : by_leaves_[key] = asked(window);
  }

  const ArcList* asked(const Phones& window) {
    py::object answer = (*hmm_of_)(py::tuple(py::cast(std::vector<int32_t>(window.begin(), window.end()))));
    if (answer.is_none()) return nullptr;
    const int number = answer[py::int_(0)].cast<int>();
    if (!hmms_.count(number)) {
      ArcList model;
      int last = 1;
      for (auto [source, target, label, cost] : answer[py::int_(1)].cast<Arcs>()) {
        model.arcs.push_back({source, target, label, 0, cost});
        last = std::max({last, source, target});
      }
      model.finals.resize(last + 1, kInfinity);
      model.check();
      hmms_[number] = std::move(model);
    }
    return &hmms_[number];
  }

  ContextExpander expander_;
  int centre_;
  std::optional<Questions> questions_;
  SearchGraph::Pdfs label_pdfs_;
  std::map<int, ArcList> hmms_;
  std::unordered_map<Phones, const ArcList*> by_leaves_;
  const py::function* hmm_of_ = nullptr;
};

}  // namespace

void bind_graphs(py::module_& module) {
  py::class_<SearchGraph>(module, "SearchGraph")
      .def(py::init(&to_search_graph))
      .def("part", [](const SearchGraph& self, const Array<int32_t>& states,
                      float word_cost) { return self.part(to_vector(states), word_cost); })
      .def_property_readonly("n_arcs", [](const SearchGraph& self) { return self.n_arcs; });
  py::class_<Lexicon>(module, "Lexicon").def(py::init([](const py::object& graph) {
    return Lexicon(to_arc_list(graph));
  }));
  py::class_<Questions>(module, "Questions")
      .def(py::init([](const std::vector<std::array<int, 4>>& rows, std::vector<std::vector<int32_t>> sets, int width) {
        std::vector<Questions::Node> nodes;
        for (const auto& row : rows) nodes.push_back({row[0], row[1], row[2], row[3]});
        return Questions(std::move(nodes), std::move(sets), width);
      }));
  py::class_<Compiler>(module, "Compiler")
      .def(py::init<int, int, std::set<int32_t>, const Array<int32_t>&, std::optional<Questions>>())
      .def("from_words", [](Compiler& self, const Lexicon& lexicon, const std::vector<int32_t>& words,
                            const py::function& hmm_of) { return self.compile(lexicon.spell(words), hmm_of); })
      .def("from_phones", [](Compiler& self, const py::object& phones, const py::function& hmm_of) {
        return self.compile(to_arc_list(phones), hmm_of);
      });
}

}  // namespace qb
