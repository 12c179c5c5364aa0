"""Sweeps over the Gaussians that a speaker was heard in, each in one pass and without temporaries.

`residuals` have ascending `ids`, with `counts` and `sums` of frame less mean.

- `any_below(values, others, share)`: `(values < share * others).any()`.
- `transformed_moments(raw, seen, rows, matrices, choices)`: the sums of those rows of `raw`, each
  after its matrix; and the squares that frames with those sums and the scatter of `seen` have.
- `residual_sums(stats, means, scales)`: `(sums - counts * means[ids]) * scales`, as float32.
- `group_sums(groups, weights, rows, n_groups)`: the weighted sum of each group's rows.
- `residuals_after(residuals, offsets)`: `sums - counts * offsets[ids]`.
- `offset_means(means, offsets, units)`: `means + offsets * units`.
- `between(first, second, share)`: `first + share * (second - first)`.
- `stretched_places(means, pdfs, spoken, centre, scales, by_state)`:
  `spoken * (means - centre) * scales + by_state[pdfs]`, as float32.
- `stretch_moments(residuals, means, precisions, pdfs, spoken, centre, scales, states)`: with
  x = (mean - centre) * scales and y = x - states[pdf], the sums over the spoken Gaussians of the
  precision times count x², count xy, count y², x residual and y residual, as (5, dim).
- `nested_offsets(residuals, precisions, parents, strengths)`: see `methods.auto.offsets`.
- `pooled_variances(stats, means, variances, offsets, state_strength, strength, lowest)`: see
  `methods.auto.densities.posterior_variances`.
"""

from qbkaldi.engine import _kernels

any_below = _kernels.any_below
transformed_moments = _kernels.transformed_moments
residual_sums = _kernels.residual_sums
group_sums = _kernels.group_sums
residuals_after = _kernels.residuals_after
offset_means = _kernels.offset_means
between = _kernels.between
stretched_places = _kernels.stretched_places
stretch_moments = _kernels.stretch_moments
nested_offsets = _kernels.nested_offsets
pooled_variances = _kernels.pooled_variances
