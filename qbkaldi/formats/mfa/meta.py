"""A model's `meta.json` or `meta.yaml`, with the defaults that MFA 3 gives to what is missing."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from qbkaldi.formats.disk.packages import Package
from qbkaldi.model.errors import InputError

T = TypeVar("T", bool, float, str)
MAX_BYTES = 10**7
RESTORE = "Restore the file with which the model came."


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
            raise InputError(self.where, f"{key} is not {kind}.", RESTORE)
        return value

    def section(self, key: str) -> "Meta":
        values = self.values.get(key) or {}
        if key == "features" and values == "mfcc+deltas":  # before MFA 2
            values = {"snip_edges": True}
        if not isinstance(values, dict):
            raise InputError(self.where, f"{key} is not a table of settings.", RESTORE)
        return Meta(self.where, values)

    def probability(self, key: str, default: float) -> float:
        if not 0 <= (value := self.get(key, default)) < 1:
            raise InputError(
                self.where, f"{key} is {value:g}; expected at least 0 and less than 1.", RESTORE
            )
        return value

    def cost(self, key: str) -> float:
        """Of a correction that only ever counts against a path."""
        value = self.get(key, 1.0)
        if 0 < value < 1:
            return -math.log(value)
        return 0.0

    @property
    def phones(self) -> list[str]:
        phones = self.values.get("phones")
        if (
            not isinstance(phones, list)
            or not phones
            or not all(isinstance(phone, str) for phone in phones)
        ):
            raise InputError(self.where, "has no list of the model's phones.", RESTORE)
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
        if self.where.endswith(".yaml"):
            other = "sp"
        else:
            other = self.get("other_noise_phone", "")
        return sorted({self.pause, self.noise, other} - {""})


def read_meta(package: Package) -> Meta:
    name = next((name for name in ("meta.json", "meta.yaml") if name in package.files), None)
    if name is None:
        cure = "Name a model of MFA 1.0 or later. If this is a Kaldi experiment folder, unpack it."
        raise InputError(package.path, "has neither meta.json nor meta.yaml.", cure)
    where = f"{package.path}/{name}"
    data = package.files[name]
    if len(data) > MAX_BYTES:
        raise InputError(where, f"has more than {MAX_BYTES} bytes.", RESTORE)
    try:
        if name == "meta.json":
            values = json.loads(data)
        else:
            values = _from_yaml(data)
    except (ValueError, RecursionError) as error:
        raise InputError(
            where, f"cannot be parsed: {' '.join(str(error).split())[:200]}.", RESTORE
        ) from None
    if not isinstance(values, dict):
        raise InputError(where, "is not a table of settings.", RESTORE)
    return Meta(where, values)


def _from_yaml(data: bytes) -> Any:
    import yaml

    try:
        return yaml.safe_load(data)
    except yaml.YAMLError as error:
        raise ValueError(error) from None
