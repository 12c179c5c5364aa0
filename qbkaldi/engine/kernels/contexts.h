// Finding the HMM of a window of phones, and seldom asking Python for it.
#pragma once

#include <string>

#include "common.h"

namespace qb {

using Phones = std::u32string;  // unlike a vector, it holds a triphone without allocating

// A number for each window of one width. They lie in one array, since a search follows each graph and empties the
// processor's caches.
class WindowTable {
 public:
  explicit WindowTable(int width) : width_(width), slots_((width + 1) * kFewestSlots, 0) {}

  // Zero if the window is new.
  uint32_t find(const Phones& window) const { return slots_[place_of(window.data()) + width_]; }
  void add(const Phones& window, uint32_t number);

 private:
  static constexpr size_t kFewestSlots = 256;

  size_t n_slots() const { return slots_.size() / (width_ + 1); }
  size_t place_of(const char32_t* window) const;

  const int width_;
  size_t n_windows_ = 0;
  std::vector<char32_t> slots_;  // a window, and then its number
};

// The questions of a phonetic tree. Node 0 is the root.
class Questions {
 public:
  // It asks about one place of the window, or at -1 about the pdf class. With a set, its children are those for yes and
  // for no. With -1 instead, it has a child for each value, and a leaf has none.
  struct Node {
    int place, set, first_child, n_children;
  };

  // Each set is in ascending order.
  Questions(std::vector<Node> nodes, std::vector<std::vector<int32_t>> sets, int width);
  // The nodes at which the window ends under any pdf class.
  Phones leaves(const Phones& window) const;

  int width;

 private:
  int child(const Node& node, int32_t value) const;

  std::vector<Node> nodes_;
  std::vector<std::vector<int32_t>> sets_;
};

}  // namespace qb
