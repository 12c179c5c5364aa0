"""The static columns of HTK's parameter kinds, as HCopy gives them (the HTK Book, chapter 5)."""

import numpy as np

from qbkaldi.frontends import spectra
from qbkaldi.frontends.plp import Plp
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.model.htk_analysis import TICKS, HtkAnalysis

# Of a filter's output. HTK has none for the energy, and gives -1e10 for the log of zero.
_FLOOR = 1.0


class HtkCoder(spectra.Coder):
    def __init__(self, analysis: HtkAnalysis, warp: float) -> None:
        self._analysis = analysis
        # HTK lays out its filters by a whole number of ticks.
        rate = TICKS / int(analysis.source_rate)
        if warp == 1:
            warp = analysis.warp_freq
        corners = _corners(analysis, rate, warp)
        make_taper = np.hamming if analysis.use_hamming else np.ones
        self._bank = spectra.FilterBank(
            removes_offset=analysis.z_mean_source,
            preemphasis=analysis.preem_coef,
            taper=make_taper(analysis.window_samples).astype(np.float32),
            uses_power=analysis.use_power,
            filters=_filters(analysis, corners, rate),
            raw_energy=analysis.raw_energy,
        )
        n_cepstra = analysis.num_ceps + 1
        self._weights = spectra.lifter(analysis.cep_lifter, n_cepstra) * analysis.cep_scale
        self._cosines = spectra.cosine_basis(analysis.num_chans, n_cepstra)
        centres = spectra.to_hertz(corners[1:-1])
        self._plp = Plp(centres, analysis.compress_fact, analysis.lpc_order, n_cepstra)

    def __call__(self, windows: Floats) -> Floats:
        filter_outputs, energies = self._bank(windows)
        frames = self._coefficients(filter_outputs)
        if not self._analysis.has_energy:
            return frames
        return np.column_stack([frames, np.log(np.maximum(energies, _FLOOR))])

    def _coefficients(self, filter_outputs: Floats) -> Floats:
        base = self._analysis.base
        if base == "MELSPEC":
            return filter_outputs
        floored = np.maximum(filter_outputs, _FLOOR)
        if base == "FBANK":
            return np.log(floored)
        if base == "PLP":
            cepstra = self._plp(floored) * self._weights
        else:
            cepstra = np.log(floored) @ self._cosines * self._weights
        if self._analysis.has_c0:
            return np.roll(cepstra, -1, axis=1)
        return cepstra[:, 1:]

    def normalised(self, frames: Floats) -> Floats:
        analysis = self._analysis
        if analysis.has_energy and analysis.e_normalise:
            below_peak = frames[:, -1].max() - frames[:, -1]
            deepest = analysis.sil_floor * np.log(10) / 10
            frames[:, -1] = 1 - np.minimum(below_peak, deepest) * analysis.e_scale
        return frames


def _corners(analysis: HtkAnalysis, rate: float, warp: float) -> Floats:
    """Of the filters, in mels."""
    low, high = analysis.band
    if analysis.hi_freq < 0:
        high = rate / 2
    corners = np.linspace(spectra.to_mel(low), spectra.to_mel(high), analysis.num_chans + 2)
    if warp == 1:
        return corners
    stretch = 2 / (1 + 1 / warp)
    knees = (analysis.warp_l_cutoff * stretch, analysis.warp_u_cutoff * stretch)
    if not 0 < knees[0] <= knees[1]:
        cure = (
            "Add WARPLCUTOFF and WARPUCUTOFF to the models' configuration, "
            "or remove the speech's warps."
        )
        raise InputError(
            "WARPFREQ", f"a VTLN warp of {warp:g} needs its two cut-off frequencies.", cure
        )
    hertz = spectra.to_hertz(corners)
    moved = spectra.warped(hertz, warp, (low, high), knees)
    between = (knees[0] <= hertz) & (hertz <= knees[1])  # HTK lets a knee lie outside the band
    moved[between] = hertz[between] / warp
    moved[0] = low
    return spectra.to_mel(moved)


def _filters(analysis: HtkAnalysis, corners: Floats, rate: float) -> Floats:
    """HTK leaves out the line nearest to each end of the band."""
    fft_size = spectra.power_of_two_from(analysis.window_samples)
    if analysis.double_fft:
        fft_size *= 2
    lines = spectra.to_mel(np.arange(fft_size // 2) * rate / fft_size)
    filters = np.maximum(spectra.triangles(corners, lines), 0)
    filters[: int(analysis.band[0] * fft_size / rate + 1.5)] = 0
    if analysis.hi_freq >= 0:
        filters[int(analysis.hi_freq * fft_size / rate + 0.5) :] = 0
    return filters.astype(np.float32)
