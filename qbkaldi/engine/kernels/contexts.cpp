#include "contexts.h"

#include <algorithm>

namespace qb {

size_t WindowTable::place_of(const char32_t* window) const {
  uint64_t hash = 0;
  for (int i = 0; i < width_; ++i) hash = (hash + window[i]) * 0x9e3779b97f4a7c15;
  const size_t mask = n_slots() - 1;
  for (size_t slot = hash >> 32;; ++slot) {
    const char32_t* own = &slots_[(slot & mask) * (width_ + 1)];
    if (!own[width_] || std::equal(own, own + width_, window)) return own - slots_.data();
  }
}

void WindowTable::add(const Phones& window, uint32_t number) {
  if (3 * ++n_windows_ > 2 * n_slots()) {
    const std::vector<char32_t> old = std::exchange(slots_, std::vector<char32_t>(2 * slots_.size(), 0));
    for (const char32_t* own = old.data(); own != old.data() + old.size(); own += width_ + 1)
      if (own[width_]) std::copy_n(own, width_ + 1, &slots_[place_of(own)]);
  }
  char32_t* own = &slots_[place_of(window.data())];
  *std::copy_n(window.data(), width_, own) = number;
}

Questions::Questions(std::vector<Node> nodes, std::vector<std::vector<int32_t>> sets, int width)
    : width(width), nodes_(std::move(nodes)), sets_(std::move(sets)) {
  require(!nodes_.empty(), "a tree has no root");
  for (size_t n = 0; n < nodes_.size(); ++n) {
    const Node& node = nodes_[n];
    require(node.place >= -1 && node.place < width, "a node asks about no place");
    require(node.set == -1 || (size_t(node.set) < sets_.size() && node.n_children == 2), "a node has no such set");
    require(node.first_child > int(n) && node.n_children >= 0 &&
                size_t(node.first_child) + node.n_children <= nodes_.size(), "a node has no such children");
  }
}

// -1 if there is none.
int Questions::child(const Node& node, int32_t value) const {
  if (node.set < 0) return value < node.n_children ? node.first_child + value : -1;
  return node.first_child + !std::binary_search(sets_[node.set].begin(), sets_[node.set].end(), value);
}

Phones Questions::leaves(const Phones& window) const {
  Phones found;
  for (std::vector<int> pending{0}; !pending.empty();) {
    const int number = pending.back();
    const Node& node = nodes_[number];
    pending.pop_back();
    if (node.place < 0 && node.n_children) {
      for (int c = 0; c < node.n_children; ++c) pending.push_back(node.first_child + c);
    } else if (const int next = node.n_children ? child(node, window[node.place]) : -1; next >= 0) {
      pending.push_back(next);
    } else {
      found.push_back(number);
    }
  }
  return found;
}

}  // namespace qb
