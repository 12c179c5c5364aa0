// exp and log of doubles without calls or branches, so that compilers make vectors of loops over them.
// Both are good to 1e-10: the one relatively, and the other absolutely.
#pragma once

#include <cstdint>
#include <cstring>
#include <initializer_list>

namespace qb {

constexpr double kLog2 = 0.6931471805599453;
constexpr double kRounder = 6755399441055744.0;  // adding 1.5 * 2^52 leaves the nearest integer in the low bits

template <class To, class From>
inline To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// For x <= 0. It is 0 where x is below `least`, which is -700 or more.
inline double exp_above(double x, double least) {
  const double shifted = x * (1 / kLog2) + kRounder;
  const double r = x - (shifted - kRounder) * kLog2;
  double series = 1.0 / 362880;
  for (const double factorial : {40320, 5040, 720, 120, 24, 6, 2, 1, 1}) series = series * r + 1 / factorial;
  const uint64_t bits = same_bits<uint64_t>(series) + (same_bits<uint64_t>(shifted) << 52);
  const uint64_t unless_below = (same_bits<uint64_t>(x - least) >> 63) - 1;
  return same_bits<double>(bits & unless_below);
}

// For a finite x of 1e-300 or more: x = 2^e m with m within a factor sqrt(2) of 1, and log m = 2 atanh(s).
inline double log_of(double x) {
  constexpr uint64_t kOne = 0x3ff0000000000000, kRootOfHalf = 0x3fe6a09e667f3bcd;
  const uint64_t biased = (same_bits<uint64_t>(x) + (kOne - kRootOfHalf)) >> 52;
  const double m = same_bits<double>(same_bits<uint64_t>(x) - (biased << 52) + kOne);
  const double e = same_bits<double>(same_bits<uint64_t>(kRounder) + biased) - (kRounder + 1023);
  const double s = (m - 1) / (m + 1);
  double series = 2.0 / 11;
  for (const double odd : {9, 7, 5, 3, 1}) series = series * (s * s) + 2 / odd;
  return e * kLog2 + s * series;
}

}  // namespace qb
