"""The `mfcc.conf`, `plp.conf`, `fbank.conf` and `pitch.conf` of Kaldi's recipes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from qbkaldi.formats.disk.files import read_lines, write_text
from qbkaldi.formats.kaldi.pipelines import parse_boolean
from qbkaldi.model.errors import InputError
from qbkaldi.model.kaldi_analysis import KINDS, KaldiAnalysis, Pitch, PitchColumns, PitchTracking

T = TypeVar("T")
_PITCH_FILES = ("pitch.conf", "online_pitch.conf")
_COLUMN_FILES = ("pitch_postprocess.conf", "pitch_process.conf")
_AS_MFA = "# qbkaldi: audio is read as MFA reads it"
_ONLY_FOR = {
    "num_ceps": ("mfcc", "plp"),
    "cepstral_lifter": ("mfcc", "plp"),
    "lpc_order": ("plp",),
    "compress_factor": ("plp",),
    "cepstral_scale": ("plp",),
    "use_log_fbank": ("fbank",),
    "use_power": ("fbank",),
    "kind": (),
}
_WITHOUT_EFFECT = {
    *(
        "allow_downsample",
        "allow_upsample",
        "debug_mel",
        "max_feature_vectors",
        "print_args",
        "verbose",
    ),
    *("max_frames_latency", "recompute_frame", "srand"),
}
# Options of pitch that we can reproduce only at these, their defaults.
_FIXED_FOR_PITCH = {
    "delay": 0,
    "frames_per_chunk": 0,
    "nccf_ballast_online": False,
    "preemphasis_coefficient": 0.0,
    "simulate_first_pass_online": False,
}
_MAKE_FEATURES = "For other features, make feats.scp with Kaldi."


def find_kaldi_analysis(
    folders: Sequence[Path], raw_dim: int | None
) -> tuple[KaldiAnalysis, Path] | None:
    """The first analysis that gives `raw_dim` columns, and its file.

    None if there are no such files.

    It is an error if there are some, and none fits.
    """
    misfits = []
    for folder in folders:
        for path in _files_in(folder):
            analysis = _nearest(path, raw_dim)
            if raw_dim in (None, analysis.dim):
                return analysis, path
            misfits.append(_misfit(path, analysis, raw_dim))
    if misfits:
        raise misfits[0]
    return None


def rivals_of(chosen: Path, dim: int) -> list[Path]:
    """The other files beside it that give as many columns, as plp.conf and mfcc.conf often do."""
    rivals = []
    for path in _files_in(chosen.parent):
        with suppress(InputError):
            if path != chosen and _nearest(path, dim).dim == dim:
                rivals.append(path)
    return rivals


def read_kaldi_analysis(path: Path, raw_dim: int | None) -> KaldiAnalysis:
    """The file's name tells the kind, or else its options do.

    The options of pitch lie beside it.
    """
    analysis = _nearest(path, raw_dim)
    if raw_dim not in (None, analysis.dim):
        raise _misfit(path, analysis, raw_dim)
    return analysis


def write_kaldi_analysis(analysis: KaldiAnalysis, folder: Path) -> None:
    """For Kaldi's programs too."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = _changed(analysis.as_dict(), _defaults(analysis.kind))
    if analysis.as_mfa:
        lines += _AS_MFA + "\n"
    write_text(folder / f"{analysis.kind}.conf", lines)
    if analysis.pitch:
        tracking = _changed(analysis.pitch.tracking.as_dict(), PitchTracking().as_dict())
        columns = _changed(analysis.pitch.columns.as_dict(), PitchColumns().as_dict())
        write_text(folder / _PITCH_FILES[0], tracking)
        write_text(folder / _COLUMN_FILES[0], columns)


def checked(make: Callable[..., T], values: Mapping[str, Any], where: str | Path) -> T:
    """The options, or an error that names the file from which their values came."""
    try:
        return make(**values)
    except InputError as error:
        problem = f"{error.where}: {error.problem}"
        raise InputError(where, problem, "Restore the values used in training.") from None


def _files_in(folder: Path) -> list[Path]:
    paths = [folder / f"{kind}.conf" for kind in KINDS]
    return [path for path in paths if path.is_file()]


def _nearest(path: Path, raw_dim: int | None) -> KaldiAnalysis:
    """With pitch if the model wants more columns, or may want them."""
    kind = _kind_of(path)
    values = _read_values(path, _defaults(kind), kind.upper())
    values["kind"] = kind
    values["as_mfa"] = any(line == _AS_MFA for _, line in read_lines(path))
    plain = checked(KaldiAnalysis, values, path)
    if raw_dim is not None and not 0 < raw_dim - plain.dim <= 4:
        return plain
    return checked(KaldiAnalysis, {**values, "pitch": _read_pitch(path.parent)}, path)


def _kind_of(path: Path) -> str:
    for kind in KINDS:
        if kind in path.name.lower():
            return kind
    for _, name, _ in _options(path):
        if len(_ONLY_FOR.get(name, ())) == 1:
            return _ONLY_FOR[name][0]
    return "mfcc"


def _defaults(kind: str) -> dict[str, Any]:
    """The options of that kind's program."""
    values = KaldiAnalysis(use_energy=kind != "fbank").as_dict()
    return {name: value for name, value in values.items() if kind in _ONLY_FOR.get(name, KINDS)}


def _read_pitch(folder: Path) -> Pitch | None:
    path = _first_file(folder, _PITCH_FILES)
    if path is None:
        return None
    tracking = PitchTracking().as_dict()
    columns = PitchColumns().as_dict()
    values = _read_values(path, tracking | columns | _FIXED_FOR_PITCH, "pitch")
    columns_path = _first_file(folder, _COLUMN_FILES) or path
    values = _read_values(columns_path, values, "pitch")
    for name, default in _FIXED_FOR_PITCH.items():
        if values[name] != default:
            problem = f"qbkaldi cannot reproduce pitch with {_line(name, values[name])}."
            culprit = columns_path if name == "delay" else path
            raise InputError(culprit, problem, _MAKE_FEATURES)
    return Pitch(
        checked(PitchTracking, {name: values[name] for name in tracking}, path),
        checked(PitchColumns, {name: values[name] for name in columns}, columns_path),
    )


def _first_file(folder: Path, names: Sequence[str]) -> Path | None:
    return next((folder / name for name in names if (folder / name).is_file()), None)


def _options(path: Path) -> Iterator[tuple[str, str, str]]:
    """Where each option stands, its field's name, and its value."""
    for number, line in read_lines(path):
        setting = line.partition("#")[0].strip()
        if not setting:
            continue
        where = f"{path}, line {number}"
        if not setting.startswith("--"):
            raise InputError(
                where, f"{setting[:60]!r} is not an option.", "Write one --name=value to a line."
            )
        option, _, text = setting[2:].partition("=")
        yield where, option.strip().lower().replace("-", "_"), text.strip()


def _read_values(path: Path, defaults: Mapping[str, Any], subject: str) -> dict[str, Any]:
    values = dict(defaults)
    for where, name, text in _options(path):
        option = KaldiAnalysis.option(name)[:60]
        if name in _WITHOUT_EFFECT:
            continue
        if name not in defaults:
            problem = f"{option!r} is not among the {subject} options that qbkaldi can reproduce."
            raise InputError(where, problem, f"Write one --name=value to a line. {_MAKE_FEATURES}")
        parse = parse_boolean if isinstance(defaults[name], bool) else type(defaults[name])
        try:
            values[name] = parse(text)
        except ValueError:
            raise InputError(where, f"{text[:60]!r} is not a value for {option}.") from None
    return values


def _line(name: str, value: Any) -> str:
    return f"{KaldiAnalysis.option(name)}={str(value).lower().removesuffix('.0')}"


def _changed(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """The lines of a file."""
    names = [name for name, default in defaults.items() if values[name] != default]
    return "".join(_line(name, values[name]) + "\n" for name in names)


def _misfit(path: Path, analysis: KaldiAnalysis, raw_dim: int | None) -> InputError:
    cure = "Name the file with which the system was trained."
    if raw_dim == analysis.dim + 3 and not analysis.pitch:
        cure = (
            f"The other three are probably pitch: put the recipe's pitch.conf beside {path.name}."
        )
    return InputError(
        path, f"gives {analysis.summary}, but the model wants {raw_dim} dimensions.", cure
    )
