"""The options of Kaldi's feature programs, with Kaldi's names and defaults."""

from dataclasses import dataclass

from qbkaldi.model.analysis import HIGHEST_RATE, LOWEST_RATE, Analysis
from qbkaldi.model.errors import InputError
from qbkaldi.model.settings import Settings, setting

KINDS = {"mfcc": "MFCCs", "plp": "PLP cepstra", "fbank": "filter-bank values"}
_WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")


@dataclass(frozen=True, kw_only=True)
class PitchTracking(Settings):
    """Of `compute-kaldi-pitch-feats`."""

    sample_frequency: float = setting(16000.0, "in Hz", low=LOWEST_RATE, high=HIGHEST_RATE)
    frame_length: float = setting(25.0, "in ms", low=2, high=1000)
    frame_shift: float = setting(10.0, "in ms", low=1, high=1000)
    snip_edges: bool = setting(True, "")
    min_f0: float = setting(50.0, "in Hz", low=10)
    max_f0: float = setting(400.0, "in Hz", low=10)
    soft_min_f0: float = setting(10.0, "in Hz", low=0)
    penalty_factor: float = setting(0.1, "the cost of a change of pitch", low=1e-6)
    lowpass_cutoff: float = setting(1000.0, "in Hz", low=100)
    resample_frequency: float = setting(4000.0, "in Hz", low=LOWEST_RATE, high=HIGHEST_RATE)
    delta_pitch: float = setting(0.005, "the relative step between candidates", low=0.0005, high=1)
    nccf_ballast: float = setting(7000.0, "lowers the correlations of quiet frames", low=0)
    lowpass_filter_width: int = setting(1, "", low=1, high=100)
    upsample_filter_width: int = setting(5, "", low=1, high=100)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_f0 >= self.max_f0:
            raise InputError("--min-f0", f"got {self.min_f0:g}; expected less than --max-f0.")
        if 2 * self.lowpass_cutoff > min(self.resample_frequency, self.sample_frequency):
            raise InputError("--lowpass-cutoff", "is above half of a sampling rate.")
        if self.resample_frequency / self.max_f0 <= self.upsample_filter_width / 2 - 1:
            raise InputError("--max-f0", f"got {self.max_f0:g}, too high for --resample-frequency.")


@dataclass(frozen=True, kw_only=True)
class PitchColumns(Settings):
    """Of `process-kaldi-pitch-feats`. The columns come in the order of the four switches."""

    add_pov_feature: bool = setting(True, "")
    add_normalized_log_pitch: bool = setting(True, "")
    add_delta_pitch: bool = setting(True, "")
    add_raw_log_pitch: bool = setting(False, "")
    pitch_scale: float = setting(2.0, "")
    pov_scale: float = setting(2.0, "")
    pov_offset: float = setting(0.0, "")
    delta_pitch_scale: float = setting(10.0, "")
    delta_pitch_noise_stddev: float = setting(0.005, "kept for Kaldi; qbkaldi adds no noise", low=0)
    normalization_left_context: int = setting(75, "in frames", low=0, high=10**6)
    normalization_right_context: int = setting(75, "in frames", low=0, high=10**6)
    delta_window: int = setting(2, "in frames", low=1, high=99)

    @property
    def dim(self) -> int:
        of_pitch = self.add_normalized_log_pitch + self.add_delta_pitch + self.add_raw_log_pitch
        return self.add_pov_feature + of_pitch


@dataclass(frozen=True)
class Pitch:
    tracking: PitchTracking = PitchTracking()
    columns: PitchColumns = PitchColumns()


@dataclass(frozen=True, kw_only=True)
class KaldiAnalysis(Analysis):
    """`compute-KIND-feats`, and perhaps pitch in further columns.

    With `as_mfa`, audio is resampled with a sharp filter and rounded to integers, as that aligner
    does.
    """

    kind: str = setting("mfcc", "", choices=tuple(KINDS))
    pitch: Pitch | None = None
    as_mfa: bool = False

    sample_frequency: float = setting(16000.0, "in Hz", low=LOWEST_RATE, high=HIGHEST_RATE)
    frame_length: float = setting(25.0, "in ms", low=2, high=1000)
    frame_shift: float = setting(10.0, "in ms", low=1, high=1000)
    dither: float = setting(1.0, "only the level of what replaces digital silence", low=0)
    preemphasis_coefficient: float = setting(0.97, "", low=0, high=1)
    remove_dc_offset: bool = setting(True, "")
    window_type: str = setting("povey", "", choices=_WINDOWS)
    blackman_coeff: float = setting(0.42, "", low=0, high=1)
    round_to_power_of_two: bool = setting(True, "")
    snip_edges: bool = setting(True, "")

    num_mel_bins: int = setting(23, "", low=3, high=1000)
    low_freq: float = setting(20.0, "in Hz", low=0)
    high_freq: float = setting(0.0, "in Hz; if not positive, from the Nyquist frequency")
    vtln_low: float = setting(100.0, "in Hz")
    vtln_high: float = setting(-500.0, "in Hz; if negative, from the Nyquist frequency")
    vtln_warp: float = setting(1.0, "for speech that has no warp of its own", low=0.5, high=2)

    use_energy: bool = setting(True, "Kaldi's default for filter banks is false")
    energy_floor: float = setting(0.0, "", low=0)
    raw_energy: bool = setting(True, "")
    htk_compat: bool = setting(False, "")
    subtract_mean: bool = setting(False, "")

    num_ceps: int = setting(13, "MFCC and PLP", low=1)
    cepstral_lifter: float = setting(22.0, "MFCC and PLP", low=0)
    lpc_order: int = setting(12, "PLP", low=1, high=1000)
    compress_factor: float = setting(0.33333, "PLP", low=0.01, high=1)
    cepstral_scale: float = setting(1.0, "PLP")
    use_log_fbank: bool = setting(True, "filter banks")
    use_power: bool = setting(True, "filter banks")

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.band
        nyquist = self.sample_frequency / 2
        if not low < high <= nyquist:
            problem = (
                f"the band from {low:g} to {high:g} Hz is empty, or goes beyond {nyquist:g} Hz."
            )
            raise InputError("--high-freq", problem)
        if self.kind == "mfcc" and self.num_ceps > self.num_mel_bins:
            problem = f"got {self.num_ceps}, more than the {self.num_mel_bins} mel bins."
            raise InputError("--num-ceps", problem)
        if self.kind == "plp" and self.num_ceps > self.lpc_order + 1:
            raise InputError("--num-ceps", f"got {self.num_ceps}, more than --lpc-order plus 1.")
        if not self.round_to_power_of_two and self.window_samples % 2:
            problem = f"is false, and a frame has an odd size, {self.window_samples}."
            raise InputError("--round-to-power-of-two", problem)
        if self.sample_frequency % 1:
            problem = f"got {self.sample_frequency}; expected a whole number."
            raise InputError("--sample-frequency", problem)
        if self.pitch and self.pitch.tracking.frame_shift != self.frame_shift:
            problem = (
                f"is {self.frame_shift:g} ms, but {self.pitch.tracking.frame_shift:g} ms for pitch."
            )
            raise InputError("--frame-shift", problem)

    @property
    def sample_rate(self) -> int:
        return int(self.sample_frequency)

    @property
    def window_samples(self) -> int:
        return int(self.sample_frequency * self.frame_length / 1000)

    @property
    def shift_samples(self) -> int:
        return int(self.sample_frequency * self.frame_shift / 1000)

    @property
    def first_sample(self) -> int:
        if self.snip_edges:
            return 0
        return self.shift_samples // 2 - self.window_samples // 2

    def n_frames(self, n_samples: int) -> int:
        if self.snip_edges:
            return super().n_frames(n_samples)
        return (n_samples + self.shift_samples // 2) // self.shift_samples

    @property
    def band(self) -> tuple[float, float]:
        if self.high_freq > 0:
            return self.low_freq, self.high_freq
        return self.low_freq, self.sample_frequency / 2 + self.high_freq

    @property
    def spectral_dim(self) -> int:
        """The number of columns before those of pitch."""
        if self.kind == "fbank":
            return self.num_mel_bins + self.use_energy
        return self.num_ceps

    @property
    def dim(self) -> int:
        if self.pitch:
            return self.spectral_dim + self.pitch.columns.dim
        return self.spectral_dim

    @property
    def summary(self) -> str:
        values = f"{self.spectral_dim} {KINDS[self.kind]}"
        if self.pitch:
            values += f" and {self.pitch.columns.dim} of pitch"
        return f"{values} at {self.sample_rate} Hz"
