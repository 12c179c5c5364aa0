// The loops of lookup.cpp, as a part of simd_loops.h.

TARGET void tabulate(const float* terms, int n, const Lanes* x, Lanes* out) {
  for (int code = 0; code < n; ++code)
    for (int p = 0; p < kParts; ++p) {
      const Vec distance = parts(x)[p] - terms[code];
      parts(out + code)[p] = terms[2 * n + code] + terms[n + code] * distance * distance;
    }
}

template <class Code, int N = (kTile + 1) / 2>
TARGET void look_up(const Code* codes, const float* constants, int n, int dim, size_t n_codes, const Lanes* table,
                    Lanes* out) {
  for (; n >= N; n -= N, codes += N * dim, constants += N, out += N) {
    Vec sums[N][kParts];
    for (int g = 0; g < N; ++g)
      for (int p = 0; p < kParts; ++p) sums[g][p] = Vec{} + constants[g];
    const Lanes* row = table;
    for (int d = 0; d < dim; ++d, row += n_codes)
      for (int g = 0; g < N; ++g)
        for (int p = 0; p < kParts; ++p) sums[g][p] += parts(row + codes[g * dim + d])[p];
    for (int g = 0; g < N; ++g)
      for (int p = 0; p < kParts; ++p) parts(out + g)[p] = sums[g][p];
  }
  if constexpr (N > 1) {
    if (n) look_up<Code, N - 1>(codes, constants, n, dim, n_codes, table, out);
  }
}
