"""The frames of `compute-mfcc-feats`, `compute-plp-feats` and `compute-fbank-feats`, undithered."""

import numpy as np

from qbkaldi.frontends import spectra
from qbkaldi.frontends.plp import Plp
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.kaldi_analysis import KaldiAnalysis

_FLOOR = float(np.finfo(np.float32).eps)
_RESTORE = "Restore the feature options used in training."


class KaldiCoder(spectra.Coder):
    """The columns before those of pitch."""

    def __init__(self, analysis: KaldiAnalysis, warp: float) -> None:
        self._analysis = analysis
        if warp == 1:
            warp = analysis.vtln_warp
        corners = _corners(analysis, warp)
        self._bank = spectra.FilterBank(
            removes_offset=analysis.remove_dc_offset,
            preemphasis=analysis.preemphasis_coefficient,
            taper=_taper(analysis).astype(np.float32),
            uses_power=analysis.use_power or analysis.kind != "fbank",
            filters=_filters(analysis, corners),
            raw_energy=analysis.raw_energy,
        )
        self._lifter = spectra.lifter(analysis.cepstral_lifter, analysis.num_ceps)
        self._cosines = spectra.cosine_basis(analysis.num_mel_bins, analysis.num_ceps)
        if not analysis.htk_compat:
            self._cosines[:, 0] /= np.sqrt(2)
        centres = spectra.to_hertz(corners[1:-1])
        self._plp = Plp(centres, analysis.compress_factor, analysis.lpc_order, analysis.num_ceps)

    def __call__(self, windows: Floats) -> Floats:
        analysis = self._analysis
        filter_outputs, energies = self._bank(windows)
        frames = self._coefficients(filter_outputs)
        if analysis.kind == "fbank":
            if not analysis.use_energy:
                return frames
            frames = np.pad(frames, ((0, 0), (1, 0)))
        if analysis.use_energy:
            frames[:, 0] = np.log(np.maximum(energies, max(analysis.energy_floor, _FLOOR)))
        if analysis.htk_compat:
            return np.roll(frames, -1, axis=1)
        return frames

    def _coefficients(self, filter_outputs: Floats) -> Floats:
        analysis = self._analysis
        if analysis.kind == "plp":
            cepstra = self._plp(filter_outputs)
            cepstra[:, 0] = np.maximum(cepstra[:, 0], 0)  # Kaldi floors the log, not the energy
            return cepstra * self._lifter * analysis.cepstral_scale
        if analysis.kind == "fbank" and not analysis.use_log_fbank:
            return filter_outputs
        logs = np.log(np.maximum(filter_outputs, _FLOOR))
        if analysis.kind == "fbank":
            return logs
        return logs @ self._cosines * self._lifter

    def normalised(self, frames: Floats) -> Floats:
        if self._analysis.subtract_mean:
            frames -= frames.mean(axis=0, dtype=np.float64)
        return frames


def _taper(analysis: KaldiAnalysis) -> Floats:
    angles = np.linspace(0, 2 * np.pi, analysis.window_samples)
    hann = 0.5 - 0.5 * np.cos(angles)
    tapers = {
        "povey": hann**0.85,
        "hanning": hann,
        "hamming": 0.08 + 0.92 * hann,
        "sine": np.sin(angles / 2),
        "blackman": hann + (0.5 - analysis.blackman_coeff) * (np.cos(2 * angles) - 1),
        "rectangular": np.ones_like(angles),
    }
    return tapers[analysis.window_type]


def _corners(analysis: KaldiAnalysis, warp: float) -> Floats:
    """Of the filters, in mels."""
    low, high = analysis.band
    corners = np.linspace(spectra.to_mel(low), spectra.to_mel(high), analysis.num_mel_bins + 2)
    if warp == 1:
        return corners
    upper = analysis.vtln_high
    if upper < 0:
        upper += analysis.sample_frequency / 2
    knees = (analysis.vtln_low * max(1, warp), upper * min(1, warp))
    if not low < analysis.vtln_low <= knees[0] < knees[1] <= upper < high:
        problem = f"a warp of {warp:g} between {analysis.vtln_low:g} and {upper:g} Hz does not fit"
        raise InputError(
            "--vtln-low, --vtln-high", f"{problem} the band, {low:g} to {high:g} Hz.", _RESTORE
        )
    return spectra.to_mel(spectra.warped(spectra.to_hertz(corners), warp, analysis.band, knees))


def _filters(analysis: KaldiAnalysis, corners: Floats) -> Floats:
    fft_size = analysis.window_samples
    if analysis.round_to_power_of_two:
        fft_size = spectra.power_of_two_from(fft_size)
    lines = spectra.to_mel(np.arange(fft_size // 2) * analysis.sample_frequency / fft_size)
    filters = np.maximum(spectra.triangles(corners, lines), 0)
    if not filters.any(axis=0).all():
        problem = f"{analysis.num_mel_bins} are too many for a spectrum of {len(lines)} lines."
        raise InputError("--num-mel-bins", problem, _RESTORE)
    return filters.astype(np.float32)
