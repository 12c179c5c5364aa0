"""HTK's coding parameters, with HTK's defaults. A field is its variable with underscores put in."""

from dataclasses import dataclass

from qbkaldi.model.analysis import HIGHEST_RATE, LOWEST_RATE, Analysis
from qbkaldi.model.errors import InputError
from qbkaldi.model.settings import setting

TICKS = 1e7  # HTK's units of time in a second
BASES = ("MFCC", "PLP", "FBANK", "MELSPEC")
_USUAL_RATES = (11025, 12000, 22050, 24000, 32000, 44100, 48000, 96000)


@dataclass(frozen=True, kw_only=True)
class HtkAnalysis(Analysis):
    """The static columns that HCopy writes: the coefficients, then c0, then the log energy."""

    base: str = setting("MFCC", "", choices=BASES)
    has_c0: bool = setting(False, "_0")
    has_energy: bool = setting(False, "_E")

    source_rate: float = setting(
        625.0, "in ticks", low=TICKS // HIGHEST_RATE, high=TICKS / LOWEST_RATE
    )
    target_rate: float = setting(100_000.0, "in ticks", low=10_000, high=TICKS)
    window_size: float = setting(256_000.0, "in ticks", low=20_000, high=TICKS)
    add_dither: float = setting(0.0, "kept for HTK; qbkaldi adds no dither")
    z_mean_source: bool = setting(False, "")
    preem_coef: float = setting(0.97, "", low=0, high=1)
    use_hamming: bool = setting(True, "")
    double_fft: bool = setting(False, "")

    use_power: bool = setting(False, "")
    num_chans: int = setting(20, "", low=2, high=1000)
    lo_freq: float = setting(-1.0, "in Hz; if negative, 0")
    hi_freq: float = setting(-1.0, "in Hz; if negative, the Nyquist frequency")
    warp_freq: float = setting(1.0, "", low=0.5, high=2)
    warp_l_cutoff: float = setting(0.0, "in Hz", low=0)
    warp_u_cutoff: float = setting(0.0, "in Hz", low=0)

    num_ceps: int = setting(12, "without c0", low=2, high=1000)
    cep_lifter: int = setting(22, "", low=0, high=1000)
    cep_scale: float = setting(1.0, "")
    lpc_order: int = setting(12, "PLP", low=2, high=1000)
    compress_fact: float = setting(0.33, "PLP", low=0.01, high=1)

    raw_energy: bool = setting(True, "")
    e_normalise: bool = setting(True, "")
    e_scale: float = setting(0.1, "")
    sil_floor: float = setting(50.0, "in dB")

    @classmethod
    def option(cls, field_name: str) -> str:
        return field_name.replace("_", "").upper()

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.band
        nyquist = TICKS / self.source_rate / 2
        if not low < high <= nyquist:
            problem = (
                f"the band from {low:g} to {high:g} Hz is empty, or goes beyond {nyquist:g} Hz."
            )
            raise InputError("HIFREQ", problem)
        if self.base == "MFCC" and self.num_ceps > self.num_chans:
            raise InputError(
                "NUMCEPS", f"got {self.num_ceps}, more than NUMCHANS, {self.num_chans}."
            )
        if self.base == "PLP" and self.num_ceps > self.lpc_order:
            raise InputError(
                "NUMCEPS", f"got {self.num_ceps}, more than LPCORDER, {self.lpc_order}."
            )
        if self.has_c0 and not self.is_cepstral:
            raise InputError("TARGETKIND", f"{self.base} has no c0.")
        if self.warp_freq != 1 and not 0 < self.warp_l_cutoff <= self.warp_u_cutoff:
            raise InputError("WARPFREQ", "needs WARPLCUTOFF, and WARPUCUTOFF above it.")

    @property
    def kind(self) -> str:
        """Such as "PLP_0"."""
        kind = self.base
        if self.has_energy:
            kind += "_E"
        if self.has_c0:
            kind += "_0"
        return kind

    @property
    def is_cepstral(self) -> bool:
        return self.base in ("MFCC", "PLP")

    @property
    def sample_rate(self) -> int:
        """People round SOURCERATE: 226 and 227 both stand for 44100 Hz."""
        for rate in _USUAL_RATES:
            if abs(TICKS / rate - self.source_rate) < 1:
                return rate
        return round(TICKS / self.source_rate)

    @property
    def window_samples(self) -> int:
        return int(self.window_size / self.source_rate)

    @property
    def shift_samples(self) -> int:
        return int(self.target_rate / self.source_rate)

    @property
    def band(self) -> tuple[float, float]:
        low = max(self.lo_freq, 0.0)
        if self.hi_freq < 0:
            return low, TICKS / self.source_rate / 2
        return low, self.hi_freq

    @property
    def dim(self) -> int:
        if self.is_cepstral:
            n_coefficients = self.num_ceps
        else:
            n_coefficients = self.num_chans
        return n_coefficients + self.has_c0 + self.has_energy

    @property
    def summary(self) -> str:
        return f"{self.dim} values of HTK's {self.kind} at {self.sample_rate} Hz"
