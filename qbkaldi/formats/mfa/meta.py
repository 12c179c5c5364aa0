"""A model's `meta.json` or `meta.yaml`, with the defaults that MFA 3 gives to what is missing."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from qbkaldi.formats.analyses.kaldi import checked
from qbkaldi.formats.disk.packages import Package
from qbkaldi.model.errors import InputError
from qbkaldi.model.kaldi_analysis import KaldiAnalysis

T = TypeVar("T", bool, float, str)
MAX_BYTES = 10**7
_RESTORE = "Restore the file with which the model came."
# MFA's name of an option: Kaldi's name, and MFA's default.
_MFCC: dict[str, tuple[str, Any]] = {
    "sample_frequency": ("sample_frequency", 16000),
    "frame_shift": ("frame_shift", 10),
    "frame_length": ("frame_length", 25),
    "dither": ("dither", 0),
    "preemphasis_coefficient": ("preemphasis_coefficient", 0.97),
    "snip_edges": ("snip_edges", False),
    "num_mel_bins": ("num_mel_bins", 23),
    "low_frequency": ("low_freq", 20),
    "high_frequency": ("high_freq", 7800),
    "num_coefficients": ("num_ceps", 13),
    "use_energy": ("use_energy", False),
    "energy_floor": ("energy_floor", 0),
    "raw_energy": ("raw_energy", True),
    "cepstral_lifter": ("cepstral_lifter", 22),
}
_REFUSED = {"use_pitch": "pitch features", "pitch": "pitch features", "uses_voiced": "voice activity detection"}


@dataclass(frozen=True)
class Meta:
    where: str
    values: Mapping[str, Any]

    def get(self, key: str, default: T) -> T:
        """A value of the same kind as `default`."""
        value: Any = self.values.get(key)
        if value is None:
            return default
        if isinstance(default, float) and type(value) in (int, float) and abs(value) < 1e300:
            return type(default)(value)
        if isinstance(default, float) or type(value) is not type(default):
            kind = {bool: "true or false", float: "a number", str: "a text"}[type(default)]
            raise InputError(self.where, f"{key} is not {kind}.", _RESTORE)
        return value

    def section(self, key: str) -> "Meta":
        values = self.values.get(key) or {}
        if key == "features" and values == "mfcc+deltas":  # before MFA 2
            values = {"snip_edges": True}
        if not isinstance(values, dict):
            raise InputError(self.where, f"{key} is not a table of settings.", _RESTORE)
        return Meta(self.where, values)

    def probability(self, key: str, default: float) -> float:
        if not 0 <= (value := self.get(key, default)) < 1:
            raise InputError(self.where, f"{key} is {value:g}; expected at least 0 and less than 1.", _RESTORE)
        return value

    def cost(self, key: str) -> float:
        """Of a correction that only ever counts against a path."""
        value = self.get(key, 1.0)
        return -math.log(value) if 0 < value < 1 else 0.0

    @property
    def phones(self) -> list[str]:
        phones = self.values.get("phones")
        if not isinstance(phones, list) or not phones or not all(isinstance(phone, str) for phone in phones):
            raise InputError(self.where, "has no list of the model's phones.", _RESTORE)
        return sorted(set(phones))

    @property
    def pause(self) -> str:
        return self.get("optional_silence_phone", "sil")

    @property
    def noise(self) -> str:
        """The phone of unknown words."""
        return self.get("oov_phone", "spn")

    @property
    def silence(self) -> list[str]:
        other = "sp" if self.where.endswith(".yaml") else self.get("other_noise_phone", "")
        return sorted({self.pause, self.noise, other} - {""})

    def analysis(self) -> KaldiAnalysis:
        features = self.section("features")
        kind = features.get("feature_type", features.get("type", "mfcc"))
        needs = [f"{what} ({key})" for key, what in _REFUSED.items() if features.get(key, False)]
        if needs := needs + [f"{kind!r} features"] * (kind != "mfcc"):
            cure = "Use a model that was trained on MFCCs alone."
            raise InputError(self.where, f"the model needs {needs[0]}, which qbkaldi cannot reproduce.", cure)
        values = {}
        for key, (name, default) in _MFCC.items():
            number = features.get(key, default if isinstance(default, bool) else float(default))
            values[name] = int(number) if name.startswith("num_") else number
        return checked(KaldiAnalysis, {**values, "as_mfa": True}, self.where)


def read_meta(package: Package) -> Meta:
    name = next((name for name in ("meta.json", "meta.yaml") if name in package.files), None)
    if name is None:
        cure = "Name a model of MFA 1.0 or later. If this is a Kaldi experiment folder, unpack it."
        raise InputError(package.path, "has neither meta.json nor meta.yaml.", cure)
    where, data = f"{package.path}/{name}", package.files[name]
    if len(data) > MAX_BYTES:
        raise InputError(where, f"has more than {MAX_BYTES} bytes.", _RESTORE)
    try:
        values = json.loads(data) if name == "meta.json" else _from_yaml(data)
    except (ValueError, RecursionError) as error:
        raise InputError(where, f"cannot be parsed: {' '.join(str(error).split())[:200]}.", _RESTORE) from None
    if not isinstance(values, dict):
        raise InputError(where, "is not a table of settings.", _RESTORE)
    return Meta(where, values)


def _from_yaml(data: bytes) -> Any:
    import yaml

    try:
        return yaml.safe_load(data)
    except yaml.YAMLError as error:
        raise ValueError(error) from None
