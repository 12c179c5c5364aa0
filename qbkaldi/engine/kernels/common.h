// What all kernels share.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <limits>
#include <new>
#include <stdexcept>
#include <utility>
#include <vector>

namespace qb {

constexpr float kInfinity = std::numeric_limits<float>::infinity();
constexpr double kPi = 3.14159265358979323846;

// Kernels check every index that they are given, so that no input can make them crash. Python sees a ValueError.
inline void require(bool condition, const char* what) {
  if (!condition) throw std::invalid_argument(what);
}

// A vector of plain values that can be written past its end. A loop then keeps or drops an item by moving a pointer,
// where a branch would be mispredicted half of the time.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  Buffer(Buffer&& other) noexcept
      : items_(std::exchange(other.items_, nullptr)), size_(other.size_), capacity_(other.capacity_) {}
  ~Buffer() { std::free(items_); }

  // Returns the end, after which there is room for `n` items. Pointers from before are void.
  T* room(size_t n) {
    if (size_ + n > capacity_) {
      void* larger = std::realloc(items_, 2 * (size_ + n) * sizeof(T));
      if (!larger) throw std::bad_alloc();
      items_ = static_cast<T*>(larger), capacity_ = 2 * (size_ + n);
    }
    return end();
  }
  void end_at(const T* end) { size_ = end - items_; }
  void push_back(T item) { *room(1) = item, ++size_; }
  void clear() { size_ = 0; }

  size_t size() const { return size_; }
  T* begin() const { return items_; }
  T* end() const { return items_ + size_; }
  T& operator[](size_t i) const { return items_[i]; }

 private:
  T* items_ = nullptr;
  size_t size_ = 0, capacity_ = 0;
};

struct WeightedFrame {
  int32_t frame;
  float weight;
};

// Sparse entries in order of frame, as in model/posteriors.py.
struct Posteriors {
  struct Entry {
    int32_t frame, id;
    float weight;
  };
  Buffer<Entry> entries;
};

// The same, in three arrays that the caller owns.
struct PosteriorView {
  const int32_t *frames, *ids;
  const float* weights;
  size_t size;

  void check(int64_t n_frames, int64_t n_ids) const {
    for (size_t i = 0; i < size; ++i) {
      require(frames[i] >= (i ? frames[i - 1] : 0) && frames[i] < n_frames, "a frame is out of order or range");
      require(ids[i] >= 0 && ids[i] < n_ids, "an id is out of range");
    }
  }
};

}  // namespace qb
