"""Speakers' states on disk."""

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from qbkaldi.formats.disk.files import file_name, name_in
from qbkaldi.formats.disk.typed_json import from_json
from qbkaldi.formats.stored.features import check_features, feature_summary
from qbkaldi.formats.stored.store import Stored, kind_of, packed, read_store, write_store
from qbkaldi.model.errors import InputError
from qbkaldi.model.speaker import SpeakerState

KIND = "speaker-state"
VERSION = 2
_LARGEST = 1e100  # its square is still a number
_DAMAGED = "It was changed after it was written; restore it from a copy, or make it again."


@dataclasses.dataclass(frozen=True)
class Provenance:
    """What a state was made from. It is of use only with the same model, features and chain."""

    model: str  # a fingerprint
    method: str
    settings: Mapping[str, Any]  # the methods', by option
    # By step; version 1 does not say.
    features: Mapping[str, str] = dataclasses.field(default_factory=dict)
    # Stamps of the priors' files, by option.
    files: Mapping[str, str] = dataclasses.field(default_factory=dict)


def state_path(out: Path, speaker: str) -> Path:
    """Where the output folder of `adapt` keeps a speaker's state."""
    return out / "state" / f"{file_name(speaker)}.state"


def speakers_with_states(out: Path) -> list[str]:
    speakers = sorted(
        name_in(path.name.removesuffix(".state")) for path in (out / "state").glob("*.state")
    )
    if not speakers:
        raise InputError(
            out,
            "holds no speaker's state.",
            "Name the output folder of an earlier `qbkaldi adapt`.",
        )
    return speakers


def _owner_by_place(path: Path) -> str:
    """The speaker whose state a file in `OUT/state` must be. Elsewhere a file may have any name."""
    if path.suffix != ".state" or path.absolute().parent.name != "state":
        return ""
    return name_in(path.stem)


def write_state(path: Path, state: SpeakerState, provenance: Provenance) -> None:
    write_store(path, *_contents(state, provenance, _owner_by_place(path)))


def packed_state(state: SpeakerState, provenance: Provenance) -> bytes:
    """What `write_state` would write, to lie inside another file."""
    return b"".join(packed(*_contents(state, provenance, "")))


def _contents(
    state: SpeakerState, provenance: Provenance, owner: str
) -> tuple[str, int, dict, dict]:
    return (
        KIND,
        VERSION,
        {**dataclasses.asdict(provenance), "speaker": owner},
        dict(flattened(state)),
    )


def read_provenance(path: Path, inner: Stored | None = None) -> Provenance:
    return _provenance(inner or read_store(path, KIND, VERSION, mapped=True), path)


def _provenance(stored: Stored, path: Path) -> Provenance:
    try:
        return from_json(
            Provenance, {key: value for key, value in stored.meta.items() if key != "speaker"}
        )
    except TypeError:
        raise InputError(path, "does not say what it was made from.", _DAMAGED) from None


def read_state(
    path: Path, blank: SpeakerState, expected: Provenance, inner: Stored | None = None
) -> SpeakerState:
    """`blank` is a new speaker's state, which shows the structure.

    `inner` is a state that lies inside that file.
    """
    stored = inner or read_store(path, KIND, VERSION)
    found = _provenance(stored, path)
    _check_owner(str(stored.meta.get("speaker", "")), path)
    if found.model != expected.model:
        raise InputError(
            path,
            "was made from another model.",
            "Use that model, or start again without this state.",
        )
    check_features(found.features, expected.features, path)
    if found.method != expected.method:
        problem = f"was made by the method {found.method}, not {expected.method}."
        raise InputError(
            path, problem, f"Go on with --method {found.method}, or start again without this state."
        )
    return restored(blank, upgraded_arrays(stored), path)


def _check_owner(owner: str, path: Path) -> None:
    expected = _owner_by_place(path)
    if owner and expected and normalize("NFC", owner) != normalize("NFC", expected):
        cure = (
            f"Give it back its name, {file_name(owner)}.state. "
            "To hand it to another speaker, see docs/adapt.md."
        )
        raise InputError(path, f"is the state of the speaker {owner}, not of {expected}.", cure)


def read_heard(path: Path) -> SpeakerState:
    """A state without the methods' parts."""
    return restored(SpeakerState(()), upgraded_arrays(read_store(path, KIND, VERSION)), path)


def upgraded_arrays(stored: Stored) -> dict[str, np.ndarray]:
    """Those of a state or of statistics.

    Version 1 knows speech only by name, and has no CMVN statistics.
    """
    if stored.version > 1:
        return stored.arrays
    unknown = np.zeros((np.size(stored.arrays.get("digests", ())), 2), np.int64)
    return {**stored.arrays, "contents": unknown, "cmvn": SpeakerState(()).cmvn}


def flattened(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """The arrays and numbers in nested dataclasses and tuples, by dotted name.

    A dataclass with `from_sketch` is stored as its `sketch`, a smaller dataclass, if it has one.
    """
    if hasattr(value, "from_sketch") and value.sketch is not None:
        yield from flattened(value.sketch, f"{name}.sketch")
        return
    children = _children(value)
    if children is None:
        yield name, value
        return
    for key, child in children.items():
        yield from flattened(child, f"{name}.{key}".lstrip("."))


def restored(blank: Any, arrays: Mapping[str, np.ndarray], path: Path, name: str = "") -> Any:
    """The inverse of `flattened`.

    A dataclass whose arrays depend on one another can have `is_sound(blank)`.
    """
    sketch = f"{name}.sketch"
    if hasattr(blank, "from_sketch") and any(key.startswith(sketch) for key in arrays):
        return blank.from_sketch(restored(blank.sketched(), arrays, path, sketch))
    children = _children(blank)
    if children is None:
        return _restored_array(blank, arrays.get(name), path, name)
    values = {
        key: restored(child, arrays, path, f"{name}.{key}".lstrip("."))
        for key, child in children.items()
    }
    if isinstance(blank, tuple):
        value = tuple(values.values())
    else:
        value = dataclasses.replace(blank, **values)
    if hasattr(value, "is_sound") and not value.is_sound(blank):
        raise InputError(
            path,
            f"the arrays of {name or 'the state'} do not fit one another or the model.",
            _DAMAGED,
        )
    return value


def _restored_array(blank: Any, array: np.ndarray | None, path: Path, name: str) -> Any:
    """An axis that is empty in `blank` may have any length."""
    shape = np.shape(blank)
    if array is None or not _has_shape(array, shape):
        cure = "Use the settings, regression tree and cohort with which it was made."
        raise InputError(
            path, f"its array {name} is missing or has another shape than {shape}.", cure
        )
    if shape and array.dtype.kind != blank.dtype.kind:
        raise InputError(
            path, f"its array {name} holds {array.dtype}; expected {blank.dtype}.", _DAMAGED
        )
    in_range = not array.size or -_LARGEST < float(array.min()) <= float(array.max()) < _LARGEST
    if not in_range and np.isfinite(blank).all():
        raise InputError(
            path, f"its array {name} holds NaN, or a number beyond {_LARGEST:g}.", _DAMAGED
        )
    if isinstance(blank, np.ndarray):
        return array
    return type(blank)(array)


def _has_shape(array: np.ndarray, shape: tuple[int, ...]) -> bool:
    if array.ndim != len(shape):
        return False
    return all(wanted in (0, found) for wanted, found in zip(shape, array.shape, strict=True))


def _children(value: Any) -> dict[str, Any] | None:
    if isinstance(value, tuple):
        return {str(index): item for index, item in enumerate(value)}
    if dataclasses.is_dataclass(value):
        fields = dataclasses.fields(value)
        return {field.name: getattr(value, field.name) for field in fields if field.init}
    return None


def describe(path: Path) -> list[tuple[str, str]] | None:
    if kind_of(path) != KIND:
        return None
    stored = read_store(path, KIND, VERSION)
    return [
        ("kind", f"a speaker's state, format version {stored.version}"),
        *facts_of(stored, path),
    ]


def facts_of(stored: Stored, path: Path) -> list[tuple[str, str]]:
    made = _provenance(stored, path)
    heard = restored(SpeakerState(()), upgraded_arrays(stored), path)
    return [
        ("speaker", str(stored.meta.get("speaker") or "not named")),
        ("method", made.method),
        ("model fingerprint", made.model),
        ("features", feature_summary(made.features)),
        ("utterances heard", str(heard.n_utterances)),
        ("frames heard", str(heard.n_frames)),
    ]
