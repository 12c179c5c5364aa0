// Containers whose nodes come from one arena, and are freed together. A transcript's graph needs thousands, briefly.
#pragma once

#include <algorithm>
#include <cstddef>
#include <map>
#include <memory>
#include <set>
#include <vector>

namespace qb {

class Arena {
 public:
  void* take(size_t bytes) {
    const size_t n_cells = (bytes + sizeof(Cell) - 1) / sizeof(Cell);
    if (n_cells > left_) {
      left_ = std::max(n_cells, kCellsAtOnce);
      blocks_.emplace_back(new Cell[left_]);
    }
    left_ -= n_cells;
    return blocks_.back().get() + left_;
  }

 private:
  using Cell = std::max_align_t;
  static constexpr size_t kCellsAtOnce = 1024;

  std::vector<std::unique_ptr<Cell[]>> blocks_;
  size_t left_ = 0;
};

template <class T>
struct InArena {
  using value_type = T;

  InArena(Arena* arena) : arena(arena) {}
  template <class Other>
  InArena(const InArena<Other>& other) : arena(other.arena) {}

  T* allocate(size_t n) { return static_cast<T*>(arena->take(n * sizeof(T))); }
  void deallocate(T*, size_t) {}
  bool operator==(const InArena& other) const { return arena == other.arena; }
  bool operator!=(const InArena& other) const { return arena != other.arena; }

  Arena* arena;
};

template <class T>
using ArenaVector = std::vector<T, InArena<T>>;
template <class T>
using ArenaSet = std::set<T, std::less<T>, InArena<T>>;
template <class Key, class Value>
using ArenaMap = std::map<Key, Value, std::less<Key>, InArena<std::pair<const Key, Value>>>;

}  // namespace qb
