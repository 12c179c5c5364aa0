#include "search.h"

#include <algorithm>
#include <cmath>
#include <queue>
#include <set>

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "band.h"

namespace qb {
namespace {

constexpr size_t kFirstSweep = 1 << 18;  // tokens and links that may pile up before dead ones are swept out
// A long recognition settles its posteriors every so many frames, up to a lag behind the token that all paths share.
constexpr int kSettlingPeriod = 6000, kSettlingLag = 500;
constexpr double kSmallestSettled = 1e-3;  // smaller posteriors are two in five, and weigh 0.2% together
constexpr int32_t kSettled = -1;  // the arc of a link from the first token that stands for all settled paths

// A state reached at a frame, with the best way there. Costs are relative to the frame before's best.
struct Token {
  int32_t state, back, arc;
  float cost;
};

constexpr auto cheaper = [](const Token& a, const Token& b) { return a.cost < b.cost; };

// An arc taken between two tokens. Links are made in topological order.
struct Link {
  int32_t source, target, arc, frame;
  float cost;
};

// An arc that a token might take.
struct Move {
  int32_t source, arc;
  float cost;  // the token's, until the arc's own is known and added
  int32_t target;
  float step;
};

// What an arc's label adds to it.
struct Label {
  int32_t pdf;
  float cost;
};

// How far the moves of a frame have been sifted.
struct Sieve {
  Move *next, *kept;
  float limit;
};

double add_costs(double a, double b) {
  if (a > b) std::swap(a, b);
  return b == kInfinity ? a : a - std::log1p(std::exp(a - b));
}

class Search final : public OngoingSearch {
 public:
  Search(const SearchGraph& graph, const float* label_costs, const SearchOptions& options)
      : graph_(graph), labels_(graph.n_labels), options_(options) {
    // An epsilon is too dear to consume a frame, so it need not be told apart from the other arcs of its state.
    for (int32_t label = 0; label < graph.n_labels; ++label)
      labels_[label] = {graph.pdf(label), label ? label_costs[label] : kInfinity};
    tokens_.room(kFirstSweep / 2);  // growing would copy them
    if (options.lattice_beam > 0) links_.room(kFirstSweep / 2);
    const TableLoan loan(this);
    tokens_.push_back({graph_.start, -1, -1, 0});
    token_of_[graph_.start] = 1;
    follow_epsilons(0, kInfinity);
  }

  void advance(Scorer* scorer) override {
    const TableLoan loan(this);
    require(graph_.n_pdfs <= scorer->n_pdfs, "the graph has pdfs that the model lacks");
    for (int frame = 0; frame < scorer->n_frames && frontier_ < tokens_.size(); ++frame) {
      const float limit = consume(Scorer::Frame(scorer, frame));
      follow_epsilons(++n_frames_, limit);
      const bool settles = options_.lattice_beam > 0 && options_.allow_partial && n_frames_ % kSettlingPeriod == 0;
      if (!settles && tokens_.size() + links_.size() < next_sweep_) continue;
      forget_frontier();
      sweep_dead();
      if (settles && frontier_ < tokens_.size()) settle(shared_frames() - kSettlingLag);
    }
  }

  Leader leader() const override {
    if (frontier_ == tokens_.size()) return {};
    const Token* best = std::min_element(&tokens_[frontier_], tokens_.end(), cheaper);
    float ending = kInfinity;
    for (size_t t = frontier_; t < tokens_.size(); ++t)
      ending = std::min(ending, tokens_[t].cost + graph_.states[tokens_[t].state].final_cost);
    SearchResult path;
    trace(int32_t(best - tokens_.begin()), &path);
    return {std::move(path.labels), ending - best->cost};
  }

  SearchResult result(bool to_finals) override {
    sweep_dead();  // so that little is copied, and the next result costs only what has come since
    return Search(*this).finish(to_finals);
  }

  // Uses the search up.
  SearchResult finish(bool to_finals) {
    SearchResult result = std::move(settled_);
    std::vector<float> finals, totals;
    for (size_t t = frontier_; t < tokens_.size(); ++t) {
      finals.push_back(graph_.states[tokens_[t].state].final_cost);
      result.complete |= to_finals && finals.back() < kInfinity;
    }
    if (finals.empty() || !(result.complete || options_.allow_partial)) return result;
    if (!result.complete) finals.assign(finals.size(), 0.0f);
    for (size_t i = 0; i < finals.size(); ++i) totals.push_back(tokens_[frontier_ + i].cost + finals[i]);
    const size_t best = std::min_element(totals.begin(), totals.end()) - totals.begin();
    const float lowest = totals[best];
    result.found = true;
    result.cost = result.total_cost = offset_ + lowest;
    trace(int32_t(frontier_ + best), &result);
    if (options_.lattice_beam > 0) {
      for (float& total : totals) total -= lowest;
      sweep(totals);
      result.total_cost = offset_ + settled_cost_ + sum_paths(finals, links_.size(), kSmallestPosterior, &result);
      list_states(&result, links_.size());
    }
    return result;
  }

 private:
  Search(const Search& other)
      : graph_(other.graph_),
        options_(other.options_),
        frontier_(other.frontier_),
        n_frames_(other.n_frames_),
        offset_(other.offset_),
        settled_cost_(other.settled_cost_) {
    settled_.states = other.settled_.states;
    for (auto part : {&SearchResult::posteriors, &SearchResult::word_posteriors})
      for (const Posteriors::Entry& entry : (other.settled_.*part).entries) (settled_.*part).entries.push_back(entry);
    tokens_.end_at(std::copy(other.tokens_.begin(), other.tokens_.end(), tokens_.room(other.tokens_.size())));
    links_.end_at(std::copy(other.links_.begin(), other.links_.end(), links_.room(other.links_.size())));
  }

  // A thread's searches share one table, so that a short utterance does not pay for a large graph. Each leaves it all 0.
  // It comes from calloc, so only the parts that are used take memory.
  class TableLoan {
   public:
    explicit TableLoan(Search* search) : search_(search) {
      static thread_local std::unique_ptr<uint32_t, void (*)(void*)> table(nullptr, std::free);
      static thread_local size_t size = 0;
      if (size < search->graph_.n_states) {
        void* larger = std::calloc(search->graph_.n_states, sizeof(uint32_t));
        if (!larger) throw std::bad_alloc();
        table.reset(static_cast<uint32_t*>(larger));
        size = search->graph_.n_states;
      }
      search->token_of_ = table.get();
    }
    ~TableLoan() { search_->forget_frontier(); }

   private:
    Search* search_;
  };

  void forget_frontier() {
    for (size_t t = frontier_; t < tokens_.size(); ++t) token_of_[tokens_[t].state] = 0;
  }

  // The beam, widened or narrowed so that the number of tokens within it is between min_active and max_active.
  float fitted_beam(float lowest, size_t inside) {
    const size_t wanted = std::clamp<size_t>(inside, options_.min_active, options_.max_active);
    if (wanted == inside) return options_.beam;
    if (wanted >= tokens_.size() - frontier_) return kInfinity;
    costs_.clear();
    for (size_t t = frontier_; t < tokens_.size(); ++t) costs_.push_back(tokens_[t].cost);
    std::nth_element(costs_.begin(), costs_.begin() + wanted, costs_.end());
    return costs_[wanted] - lowest;
  }

  // Lists the frontier's tokens up to a cost. The best comes first, for a tight limit from the start.
  void choose(int32_t best, float highest) {
    chosen_.clear();
    int32_t* out = chosen_.room(tokens_.size() - frontier_ + 1);
    const Token* tokens = tokens_.begin();
    *out++ = best;
    for (int32_t t = int32_t(frontier_), end = int32_t(tokens_.size()); t < end; ++t)
      *out = t, out += (tokens[t].cost <= highest) & (t != best);
    chosen_.end_at(out);
  }

  // Lists the arcs of the chosen tokens, four at a time so that most states take one step.
  void list_moves() {
    moves_.clear();
    for (const int32_t t : chosen_) {
      const Token token = tokens_[t];
      const SearchGraph::State state = graph_.states[token.state];
      const int32_t n = state.n_arcs == state.n_epsilons ? 0 : state.n_arcs;
      __builtin_prefetch(graph_.arcs + state.first);
      Move* out = moves_.room(n + 4);
      int32_t a = 0;
      do {
        for (int k = 0; k < 4; ++k, ++a) out[a].source = t, out[a].arc = state.first + a, out[a].cost = token.cost;
      } while (a < n);
      moves_.end_at(out + n);
    }
  }

  // Gives the moves their costs, and keeps those within the beam of the best so far. Returns the last such limit.
  float score_moves(const Scorer::Frame& scores, float lowest, float beam) {
    Sieve sieve{moves_.begin(), moves_.begin(), kInfinity};
    while (sift(scores, lowest, beam, &sieve)) scores.compute(labels_[graph_.arcs[sieve.next->arc].label].pdf);
    moves_.end_at(sieve.kept);
    return sieve.limit;
  }

  // Returns true if it has stopped at a move whose score is missing. Apart from that call, all stays in registers.
  __attribute__((noinline)) bool sift(const Scorer::Frame& frame, float lowest, float beam, Sieve* sieve) const {
    const Scorer::Frame scores = frame;
    const SearchGraph::Arc* arcs = graph_.arcs;
    const Label* labels = labels_.data();
    const float scale = options_.acoustic_scale;
    auto [next, kept, limit] = *sieve;
    for (const Move* end = moves_.end(); next != end; ++next) {
      const SearchGraph::Arc& arc = arcs[next->arc];
      const Label label = labels[arc.label];
      if (!scores.has(label.pdf)) break;
      const float step = arc.cost + label.cost - scale * scores[label.pdf] - lowest;
      const float cost = next->cost + step;
      *kept = {next->source, next->arc, cost, arc.target, step};
      kept += cost < limit;  // also drops a cost that is not a number
      limit = std::min(limit, cost + beam);
    }
    *sieve = {next, kept, limit};
    return next != moves_.end();
  }

  // Gives each move's target a token with the best way there. No branch depends on the data.
  template <bool kLinked>
  void make_moves(int frame) {
    std::fill_n(tokens_.room(moves_.size()), moves_.size(), Token{0, 0, 0, kInfinity});
    Link* link = kLinked ? links_.room(moves_.size()) : nullptr;
    Token* tokens = tokens_.begin();
    uint32_t* token_of = token_of_;
    uint32_t n = uint32_t(tokens_.size());
    const float lattice_beam = options_.lattice_beam;
    for (const Move move : moves_) {
      const uint32_t target = std::min(token_of[move.target] - 1, n);  // 0, no token yet, gives the next
      token_of[move.target] = target + 1;
      __builtin_prefetch(graph_.states + move.target);
      n += target == n;
      const Token rival = tokens[target];
      const int32_t wins = -int32_t(move.cost < rival.cost);
      tokens[target] = {move.target, rival.back ^ ((rival.back ^ move.source) & wins),
                        rival.arc ^ ((rival.arc ^ move.arc) & wins), std::min(rival.cost, move.cost)};
      if constexpr (kLinked) {
        *link = {move.source, int32_t(target), move.arc, frame, move.step};
        link += move.cost - rival.cost < lattice_beam;
      }
    }
    tokens_.end_at(tokens + n);
    if constexpr (kLinked) links_.end_at(link);
  }

  void make_moves(int frame) { options_.lattice_beam > 0 ? make_moves<true>(frame) : make_moves<false>(frame); }

  // Moves the frontier over one frame, and returns the cost above which its tokens are not worth having.
  float consume(const Scorer::Frame& scores) {
    forget_frontier();
    const int32_t best = int32_t(std::min_element(&tokens_[frontier_], tokens_.end(), cheaper) - tokens_.begin());
    const float lowest = tokens_[best].cost;
    choose(best, lowest + options_.beam);
    const float beam = fitted_beam(lowest, chosen_.size());
    if (beam != options_.beam) choose(best, lowest + beam);
    list_moves();
    offset_ += lowest;
    frontier_ = tokens_.size();
    const float limit = score_moves(scores, lowest, beam == options_.beam ? beam : beam + 0.5f);
    make_moves(n_frames_);
    return limit;
  }

  // Takes epsilon arcs, from states of one depth at a time, so that a token's cost is final before it moves on.
  void follow_epsilons(int frame, float limit) {
    for (size_t seen = frontier_;;) {
      chosen_.clear();
      int32_t* out = chosen_.room(tokens_.size() - seen);
      for (; seen < tokens_.size(); ++seen) {
        const SearchGraph::State& state = graph_.states[tokens_[seen].state];
        *out = int32_t(seen), out += state.n_epsilons > 0;
      }
      chosen_.end_at(out);
      moves_.clear();
      bool any_shallow = false;
      for (const int32_t t : chosen_) {
        if (const int64_t depth = graph_.depth(tokens_[t].state)) deeper_.push(depth << 32 | t);
        else list_epsilons(t, limit), any_shallow = true;
      }
      if (!any_shallow) {
        if (deeper_.empty()) return;
        for (const int64_t depth = deeper_.top() >> 32; !deeper_.empty() && deeper_.top() >> 32 == depth; deeper_.pop())
          list_epsilons(int32_t(deeper_.top()), limit);
      }
      make_moves(frame);
    }
  }

  void list_epsilons(int32_t t, float limit) {
    const Token token = tokens_[t];
    const SearchGraph::State state = graph_.states[token.state];
    Move* out = moves_.room(state.n_epsilons);
    int32_t a = state.first;
    for (uint32_t left = state.n_epsilons; left; ++a) {
      const SearchGraph::Arc& arc = graph_.arcs[a];
      const bool is_epsilon = arc.label == 0;
      left -= is_epsilon;
      *out = {t, a, token.cost + arc.cost, arc.target, arc.cost};
      out += is_epsilon & (token.cost + arc.cost < limit);
    }
    moves_.end_at(out);
  }

  // Keeps the frontier, and what leads to it within the lattice beam. `handicaps` are added for each frontier token.
  void sweep(const std::vector<float>& handicaps) {
    std::vector<float> slack(frontier_, kInfinity);  // how much worse than the best a path through each token is
    slack.insert(slack.end(), handicaps.begin(), handicaps.end());
    sweep_links(slack.data());
    std::vector<int32_t> numbers = needed_tokens(slack);
    Token* tokens = tokens_.begin();
    int32_t n = 0;
    for (size_t t = 0; t < numbers.size(); ++t) {
      tokens[n] = tokens[t];
      n += std::exchange(numbers[t], n);
    }
    tokens_.end_at(tokens + n);
    frontier_ = n - handicaps.size();
    for (Token& token : tokens_)
      if (token.back >= 0) token.back = numbers[token.back];
    for (Link& link : links_) link.source = numbers[link.source], link.target = numbers[link.target];
  }

  // Keeps the links within the lattice beam, and hands the slack back along them. No branch depends on the data.
  void sweep_links(float* slack) {
    const Token* tokens = tokens_.begin();
    const float beam = std::min(options_.lattice_beam, std::numeric_limits<float>::max());
    Link *begin = links_.begin(), *kept = links_.end();
    for (const Link* next = kept; next != begin;) {
      const Link link = *--next;
      const float extra = slack[link.target] + (tokens[link.source].cost + link.cost - tokens[link.target].cost);
      const bool stays = (extra <= beam) | ((link.arc == kSettled) & (extra < kInfinity));
      const float unless_gone[] = {kInfinity, 0};
      slack[link.source] = std::min(slack[link.source], extra + unless_gone[stays]);
      kept[-1] = link;
      kept -= stays;
    }
    if (kept != begin) links_.end_at(std::copy(kept, links_.end(), begin));
  }

  // 1 for the frontier, the links' sources and the best ways to them all, and 0 for the other tokens.
  std::vector<int32_t> needed_tokens(const std::vector<float>& slack) const {
    std::vector<int32_t> needed(slack.size(), 1);
    for (size_t t = 0; t < frontier_; ++t) needed[t] = slack[t] < kInfinity;
    const auto add_way_to = [&](int32_t t) {
      while ((t = tokens_[t].back) >= 0 && !needed[t]) needed[t] = 1;
    };
    for (size_t t = frontier_; t < tokens_.size(); ++t) add_way_to(int32_t(t));
    for (const Link& link : links_) add_way_to(link.source);
    return needed;
  }

  // Drops what no future can bring within the lattice beam.
  void sweep_dead() {
    sweep(std::vector<float>(tokens_.size() - frontier_, 0.0f));
    next_sweep_ = std::max(kFirstSweep, 2 * (tokens_.size() + links_.size()));
  }

  // How many frames the best ways to all tokens of the frontier have in common.
  int shared_frames() const {
    std::set<int32_t> heads;
    for (size_t t = frontier_; t < tokens_.size(); ++t) heads.insert(int32_t(t));
    int frames = n_frames_;
    for (int32_t followed = int32_t(frontier_); heads.size() > 1;) {
      const int32_t last = heads.extract(std::prev(heads.end())).value();
      if (tokens_[last].back < 0) return 0;
      heads.insert(tokens_[last].back);
      if (last == followed) frames -= graph_.arcs[tokens_[last].arc].label != 0, followed = tokens_[last].back;
    }
    return frames;
  }

  // Takes the posteriors of the frames before `end` now, and drops their links, so that the lattice stays short.
  void settle(int end) {
    const size_t n =
        std::partition_point(links_.begin(), links_.end(), [&](const Link& link) { return link.frame < end; }) -
        links_.begin();
    if (!n || links_[n - 1].arc == kSettled) return;
    sum_paths(std::vector<float>(tokens_.size() - frontier_, 0.0f), n, kSmallestSettled, &settled_);
    list_states(&settled_, n);
    std::vector<double> forward = forward_costs(n);
    std::vector<Link> rest(links_.begin() + n, links_.end());
    double lowest = kInfinity;
    for (const Link& link : rest) lowest = std::min(lowest, forward[link.source]);
    links_.clear();
    for (const Link& link : rest)
      if (const double cost = std::exchange(forward[link.source], kInfinity); cost < kInfinity)
        links_.push_back({0, link.source, kSettled, end - 1, float(cost - lowest)});
    for (const Link& link : rest) links_.push_back(link);
    settled_cost_ += lowest;
#ifdef __GLIBC__
    malloc_trim(0);  // what an earlier pass has freed lies in pieces, which the growing posteriors cannot use
#endif
  }

  void trace(int32_t t, SearchResult* result) const {
    int frame = n_frames_;
    result->labels.resize(frame);
    for (; tokens_[t].back >= 0; t = tokens_[t].back) {
      const SearchGraph::Arc arc = graph_.arcs[tokens_[t].arc];
      if (arc.label) result->labels[--frame] = arc.label;
      if (arc.word) result->words.push_back(int32_t(arc.word)), result->word_frames.push_back(frame);
    }
    std::reverse(result->words.begin(), result->words.end());
    std::reverse(result->word_frames.begin(), result->word_frames.end());
  }

  // Adds those that the first `n_links` reach.
  void list_states(SearchResult* result, size_t n_links) const {
    std::vector<bool> listed(graph_.n_states, false);
    for (const int32_t state : result->states) listed[state] = true;
    auto list = [&](int32_t state) {
      if (!listed[state]) result->states.push_back(state);
      listed[state] = true;
    };
    list(graph_.start);
    for (size_t i = 0; i < n_links; ++i) list(tokens_[links_[i].target].state);
    std::sort(result->states.begin(), result->states.end());
  }

  // Of all ways to each token through the first `n_links`.
  std::vector<double> forward_costs(size_t n_links) const {
    std::vector<double> forward(tokens_.size(), kInfinity);
    forward[0] = 0;
    for (const Link* link = links_.begin(); link != links_.begin() + n_links; ++link)
      forward[link->target] = add_costs(forward[link->target], forward[link->source] + link->cost);
    return forward;
  }

  // Adds the posteriors of the first `n_links`, and returns the cost of all paths.
  double sum_paths(const std::vector<float>& finals, size_t n_links, double floor, SearchResult* result) const {
    const std::vector<double> forward = forward_costs(n_links);
    std::vector<double> backward(frontier_, kInfinity);
    backward.insert(backward.end(), finals.begin(), finals.end());
    for (auto link = std::make_reverse_iterator(links_.end()); link.base() != links_.begin(); ++link)
      backward[link->source] = add_costs(backward[link->source], backward[link->target] + link->cost);
    std::vector<double> weights(graph_.n_labels, 0.0);
    std::vector<int32_t> seen;
    for (size_t i = 0; i < n_links;) {
      const int frame = links_[i].frame;
      for (seen.clear(); i < n_links && links_[i].frame == frame; ++i) {
        const Link& link = links_[i];
        if (link.arc == kSettled) continue;
        const int32_t label = graph_.arcs[link.arc].label;
        const int32_t word = graph_.arcs[link.arc].word;
        const double weight = std::exp(backward[0] - forward[link.source] - link.cost - backward[link.target]);
        if (word && weight >= floor) result->word_posteriors.entries.push_back({frame, word, float(weight)});
        if (!label) continue;
        if (weights[label] == 0) seen.push_back(label);
        weights[label] += weight;
      }
      for (int32_t label : seen) {
        if (weights[label] >= floor)
          result->posteriors.entries.push_back({frame, label, float(weights[label])});
        weights[label] = 0;
      }
    }
    return backward[0];
  }

  const SearchGraph& graph_;
  std::vector<Label> labels_;
  const SearchOptions options_;
  uint32_t* token_of_ = nullptr;  // by state and plus one, for the frontier being built; valid during a TableLoan
  Buffer<Token> tokens_;
  Buffer<Link> links_;
  Buffer<int32_t> chosen_;
  Buffer<Move> moves_;
  std::vector<float> costs_;
  std::priority_queue<int64_t, std::vector<int64_t>, std::greater<>> deeper_;  // (depth, token)
  size_t frontier_ = 0, next_sweep_ = kFirstSweep;  // tokens from frontier_ on belong to the latest frame
  int n_frames_ = 0;
  double offset_ = 0, settled_cost_ = 0;
  SearchResult settled_;  // its posteriors and states alone
};

void check(const SearchOptions& options) {
  require(options.min_active >= 0 && options.min_active <= options.max_active, "min_active is above max_active");
}

}  // namespace

std::unique_ptr<OngoingSearch> start_search(const SearchGraph& graph, const float* label_costs,
                                            const SearchOptions& options) {
  check(options);
  return std::make_unique<Search>(graph, label_costs, options);
}

SearchResult search(const SearchGraph& graph, Scorer* scorer, const float* label_costs, const SearchOptions& options) {
  require(graph.n_pdfs <= scorer->n_pdfs, "the graph has pdfs that the model lacks");
  check(options);
  if (auto result = search_band(graph, scorer, label_costs, options)) return std::move(*result);
  Search whole(graph, label_costs, options);
  whole.advance(scorer);
  return whole.finish(true);
}

}  // namespace qb
