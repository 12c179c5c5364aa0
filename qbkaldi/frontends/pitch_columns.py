"""From a pitch track to the features of `process-kaldi-pitch-feats`, without its random noise."""

import numpy as np

from qbkaldi.frontends.pitch import Track
from qbkaldi.model.arrays import Floats
from qbkaldi.model.features import Deltas
from qbkaldi.model.kaldi_analysis import PitchColumns


def pitch_columns(track: Track, options: PitchColumns) -> Floats:
    """(n_frames, options.dim)."""
    correlation = np.clip(track.correlation, -1, 1)
    log_pitch = np.log(track.hertz)
    columns = []
    if options.add_pov_feature:
        voicing = (1.0001 - correlation) ** 0.15 - 1
        columns.append(options.pov_scale * voicing + options.pov_offset)
    if options.add_normalized_log_pitch:
        weights = _voicing_probability(correlation)
        local_mean = _sums_around(weights * log_pitch, options) / _sums_around(weights, options)
        columns.append(options.pitch_scale * (log_pitch - local_mean))
    if options.add_delta_pitch:
        slopes = Deltas(order=1, window=options.delta_window).apply(log_pitch[:, None])[:, 1]
        columns.append(options.delta_pitch_scale * slopes)
    if options.add_raw_log_pitch:
        columns.append(log_pitch)
    return np.reshape(columns, (options.dim, len(log_pitch))).T


def _voicing_probability(correlation: Floats) -> Floats:
    """The curve that Ghahremani et al. (2014) fitted to the Keele database."""
    size = np.abs(correlation)
    log_odds = -5.2 + 4.8 * size - 2 * np.exp(-10 * size)
    log_odds += 5.4 * np.exp(7.5 * (size - 1)) + 4.2 * np.exp(20 * (size - 1))
    return 1 / (1 + np.exp(-log_odds))


def _sums_around(values: Floats, options: PitchColumns) -> Floats:
    running = np.concatenate([[0], np.cumsum(values)])
    frames = np.arange(len(values))
    starts = np.maximum(frames - options.normalization_left_context, 0)
    ends = np.minimum(frames + options.normalization_right_context + 1, len(values))
    return running[ends] - running[starts]
