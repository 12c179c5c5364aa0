// Which vectors this processor has. Both compiled modules include this.
#pragma once

#include <cstdlib>
#include <string_view>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

namespace qb {

enum class Vectors { kPortable, kAvx2, kAvx512 };

// Asks the processor itself, since __builtin_cpu_supports always says no when Zig is the compiler.
inline Vectors widest_vectors() {
#if defined(__x86_64__)
  const auto has_all = [](unsigned flags, unsigned wanted) { return (flags & wanted) == wanted; };
  unsigned eax, ebx, ecx, edx;
  if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA))
    return Vectors::kPortable;
  if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx)) return Vectors::kPortable;

  // The operating system must also save the wide registers when it switches tasks.
  constexpr unsigned kAvxRegisters = 0x06;
  constexpr unsigned kAvx512Registers = 0xe6;
  unsigned saved;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(edx) : "c"(0));

  if (has_all(saved, kAvx512Registers) && has_all(ebx, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL))
    return Vectors::kAvx512;
  if (has_all(saved, kAvxRegisters) && has_all(ebx, bit_AVX2)) return Vectors::kAvx2;
#endif
  return Vectors::kPortable;
}

// The widest, or narrower ones if $QBKALDI_SIMD names them.
inline Vectors chosen_vectors() {
  static const Vectors chosen = [] {
    const char* variable = std::getenv("QBKALDI_SIMD");
    const std::string_view wanted = variable ? variable : "";
    const Vectors widest = widest_vectors();
    if (wanted == "portable") return Vectors::kPortable;
    if (wanted == "avx2" && widest == Vectors::kAvx512) return Vectors::kAvx2;
    return widest;
  }();
  return chosen;
}

#if defined(__x86_64__)
template <class Loops>
__attribute__((target("avx2"), flatten)) void in_avx2(const Loops& loops) {
  loops();
}
#endif

// Compiles plain loops a second time, for wider vectors. Their roundings stay the same.
// All that `loops` calls is inlined, so it must be little: with a conversion of pybind11's, compiling never ends.
template <class Loops>
void with_wide_vectors(const Loops& loops) {
#if defined(__x86_64__)
  if (chosen_vectors() != Vectors::kPortable) return in_avx2(loops);
#endif
  loops();
}

}  // namespace qb
