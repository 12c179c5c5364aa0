"""The options of `compute-mfcc-feats`, and the `mfcc.conf` that holds them."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import read_lines
from qbkaldi.formats.kaldi.pipelines import parse_boolean
from qbkaldi.model.errors import InputError
from qbkaldi.model.settings import Settings, setting

LOWEST_RATE, HIGHEST_RATE = 1000, 384_000
_WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
_WITHOUT_EFFECT = {"debug_mel", "max_feature_vectors", "print_args", "verbose", "vtln_high", "vtln_low"}
_NAME_IT = "--kaldi-mfcc-config"
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class MfccOptions(Settings):
    """With Kaldi's names and defaults."""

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
    num_ceps: int = setting(13, "", low=1)
    use_energy: bool = setting(True, "")
    energy_floor: float = setting(0.0, "", low=0)
    raw_energy: bool = setting(True, "")
    cepstral_lifter: float = setting(22.0, "", low=0)
    htk_compat: bool = setting(False, "")
    subtract_mean: bool = setting(False, "")
    allow_downsample: bool = setting(False, "")
    allow_upsample: bool = setting(False, "")
    channel: int = setting(-1, "", low=-1)

    def __post_init__(self) -> None:
        """kaldi-native-fbank ends the process on options that do not fit together, so they are refused here."""
        super().__post_init__()
        nyquist = self.sample_frequency / 2
        high = self.high_freq if self.high_freq > 0 else nyquist + self.high_freq
        if not self.low_freq < high <= nyquist:
            problem = f"the band from {self.low_freq:g} to {high:g} Hz is empty, or goes beyond {nyquist:g} Hz."
            raise InputError("--high-freq", problem)
        if self.num_ceps > self.num_mel_bins:
            raise InputError("--num-ceps", f"got {self.num_ceps}, more than the {self.num_mel_bins} mel bins.")
        if not self.round_to_power_of_two and self.window_size % 2:
            raise InputError("--round-to-power-of-two", f"is false, and a frame has an odd size, {self.window_size}.")
        if self.sample_frequency % 1:
            raise InputError("--sample-frequency", f"got {self.sample_frequency}; expected a whole number.")

    @property
    def window_size(self) -> int:
        return int(self.sample_frequency * self.frame_length / 1000)

    @property
    def frame_seconds(self) -> float:
        return self.frame_shift / 1000


def checked_options(values: dict[str, Any], where: str | Path) -> MfccOptions:
    try:
        return MfccOptions(**values)
    except InputError as error:
        raise InputError(where, f"{error.where}: {error.problem}", "Restore the values used in training.") from None


def read_mfcc_config(path: Path) -> MfccOptions:
    kinds, values = {name: type(value) for name, value in MfccOptions().as_dict().items()}, dict[str, Any]()
    for number, line in read_lines(path):
        option, _, text = (part.strip() for part in line.partition("#")[0].partition("="))
        name, where = option[2:].lower().replace("-", "_"), f"{path}, line {number}"
        if not (option or text) or name in _WITHOUT_EFFECT:
            continue
        if not option.startswith("--") or name not in kinds:
            cure = "Write one --name=value to a line. For VTLN or other features, make feats.scp with Kaldi."
            raise InputError(where, f"{option[:60]!r} is not an MFCC option that qbkaldi can reproduce.", cure)
        try:
            values[name] = parse_boolean(text) if kinds[name] is bool else kinds[name](text)
        except ValueError:
            raise InputError(where, f"{text[:60]!r} is not a value for {option}.") from None
    return checked_options(values, path)


def find_mfcc_config(source: Path, data: Path) -> Path:
    """The system's own comes first. `steps/make_mfcc.sh` leaves a copy in the data folder."""
    system = Path(os.path.abspath(source))  # not resolved: `exp` is often a link to another disk
    folders = [system, system / "conf", *(parent / "conf" for parent in system.parents[:2]), data / "conf"]
    for folder in [*folders, Path("conf")]:
        if (folder / "mfcc.conf").is_file():
            return folder / "mfcc.conf"
    problem = f"features must be computed from its audio, and there is no conf/mfcc.conf near {source} or here."
    raise InputError(data, problem, f"Name the one with which the system was trained: {_NAME_IT} FILE.")


def announced_options(path: Path, frame_seconds: float) -> MfccOptions:
    """Read `path` for a system whose frames last `frame_seconds`."""
    options = read_mfcc_config(path)
    if abs(options.frame_seconds - frame_seconds) > 1e-9:
        problem = f"has a frame shift of {options.frame_shift:g} ms, which changes every time mark."
        raise InputError(path, problem, f"If this is the system's file, name it: {_NAME_IT} {path}.")
    _log.info("Computing MFCCs with the options in %s%s.", path, ", without dither" * bool(options.dither))
    return options
