"""The coding parameters of an HTK configuration."""

from collections.abc import Mapping
from typing import Any

from qbkaldi.formats.analyses.kaldi import checked
from qbkaldi.model.errors import InputError
from qbkaldi.model.htk_analysis import BASES, TICKS, HtkAnalysis

_NOT_VARIABLES = ("base", "has_c0", "has_energy", "channel")
_DEFAULTS = {
    name: value for name, value in HtkAnalysis().as_dict().items() if name not in _NOT_VARIABLES
}
_FLAGS = {"T": True, "TRUE": True, "F": False, "FALSE": False}
_CHANNELS = {"LEFT": 0, "RIGHT": 1}
_TELEPHONE_RATE = 8000
_USE_HCOPY = "Make the features with HCopy, and give their script as DATA."


def htk_analysis(
    values: Mapping[str, str], kind: str, n_statics: int, where: str
) -> tuple[HtkAnalysis, list[str]]:
    """The analysis for models of `kind`, and a phrase for each thing that was assumed.

    `values` go by names in capitals. `n_statics` counts c0 and the energy.
    """
    base, *qualifiers = kind.upper().split("_")
    _refuse_the_unknown(values, base, qualifiers, where)
    given = _given(values, where)
    implied: dict[str, Any] = {
        "base": base,
        "has_c0": "0" in qualifiers,
        "has_energy": "E" in qualifiers,
    }
    count = "num_ceps" if base in ("MFCC", "PLP") else "num_chans"
    implied[count] = n_statics - implied["has_c0"] - implied["has_energy"]
    if given.get(count, implied[count]) != implied[count]:
        problem = (
            f"{HtkAnalysis.option(count)} is {given[count]}, "
            f"but the models' {kind} has {implied[count]}."
        )
        raise InputError(
            where, problem, "Give the configuration with which the models were trained."
        )
    guessed, assumptions = _guesses(given, base, implied[count])
    if "ENORMALIZE" in values and "e_normalise" not in given and implied["has_energy"]:
        assumptions.append("ENORMALISE = T, since HTK ignores the spelling ENORMALIZE")
    channel = _CHANNELS.get(values.get("STEREOMODE", "").upper(), -1)
    return checked(
        HtkAnalysis, {**guessed, **given, **implied, "channel": channel}, where
    ), assumptions


def htk_config_values(analysis: HtkAnalysis) -> dict[str, str]:
    """What `htk_analysis` reads back without assuming anything.

    TARGETKIND is left to the caller.
    """
    values = {}
    for name, default in _DEFAULTS.items():
        value = getattr(analysis, name)
        if value != default or name in ("source_rate", "target_rate", "window_size", "num_chans"):
            values[HtkAnalysis.option(name)] = _text(value)
    for mode, channel in _CHANNELS.items():
        if analysis.channel == channel:
            values["STEREOMODE"] = mode
    return values


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "T" if value else "F"
    return str(value)


def _refuse_the_unknown(
    values: Mapping[str, str], base: str, qualifiers: list[str], where: str
) -> None:
    if base not in BASES or "V" in qualifiers:
        kind = "_".join([base, *qualifiers])
        problem = (
            f"the models need {kind} features; from audio, qbkaldi computes {', '.join(BASES)}."
        )
        raise InputError(where, problem, _USE_HCOPY)
    target = values.get("TARGETKIND", base).upper()
    if target.split("_")[0] not in (base, "ANON"):
        problem = f"TARGETKIND is {target}, but the models were trained on {base}."
        raise InputError(
            where, problem, "Give the configuration with which the models were trained."
        )
    for name in ("V1COMPAT", "USESILDET"):
        if _FLAGS.get(values.get(name, "F").upper()):
            raise InputError(where, f"qbkaldi cannot compute features with {name}.", _USE_HCOPY)


def _given(values: Mapping[str, str], where: str) -> dict[str, Any]:
    given = {}
    for name, default in _DEFAULTS.items():
        variable = HtkAnalysis.option(name)
        if variable in values:
            given[name] = _parsed(values[variable], default, variable, where)
    # Where stored features are the source, SOURCERATE is their period.
    if given.get("source_rate", 0) > TICKS / 1000 or given.get("source_rate") == 0:
        del given["source_rate"]
    return given


def _parsed(text: str, default: Any, variable: str, where: str) -> Any:
    if isinstance(default, bool):
        if text.upper() not in _FLAGS:
            raise InputError(where, f"{variable} is {text[:60]}; expected T or F.")
        return _FLAGS[text.upper()]
    try:
        number = float(text)
    except ValueError:
        raise InputError(where, f"{variable} is {text[:60]}; expected a number.") from None
    if isinstance(default, int) and number.is_integer():
        return int(number)
    return number


def _guesses(
    given: Mapping[str, Any], base: str, n_coefficients: int
) -> tuple[dict[str, Any], list[str]]:
    """HCopy needs TARGETRATE, so a configuration that lacks it is not the one that coded."""
    guessed: dict[str, Any] = {}
    assumptions = []
    if "source_rate" not in given:
        is_narrow = 0 < given.get("hi_freq", -1) <= _TELEPHONE_RATE / 2
        rate = _TELEPHONE_RATE if is_narrow else 16000
        guessed["source_rate"] = TICKS / rate
        assumptions.append(f"audio at {rate} Hz (SOURCERATE = {TICKS / rate:g})")
    if "target_rate" not in given:
        usual: dict[str, Any] = {"target_rate": 100_000.0, "window_size": 250_000.0}
        if base in ("MFCC", "PLP"):
            usual["num_chans"] = max(26, n_coefficients)
        if base == "PLP":
            usual["use_power"] = True
            usual["lpc_order"] = max(12, n_coefficients)
        usual = {name: value for name, value in usual.items() if name not in given}
        guessed |= usual
        listed = ", ".join(
            f"{HtkAnalysis.option(name)} = {_text(value)}" for name, value in usual.items()
        )
        assumptions.append(f"the usual coding parameters ({listed}, and otherwise HTK's defaults)")
    return guessed, assumptions
