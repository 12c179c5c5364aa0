"""The files of an experiment folder that say how its features are made, read as `steps/decode.sh`
reads them.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.formats.disk.files import fields, read_lines, write_text
from qbkaldi.formats.kaldi.tables import MATRIX, read_object, write_object
from qbkaldi.model.errors import InputError
from qbkaldi.model.features import Cmvn, Deltas, FeaturePipeline, Splice

_BOOLEANS = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}


def parse_boolean(text: str) -> bool:
    """The value of a switch, as Kaldi's programs read it."""
    if text.lower() not in _BOOLEANS:
        raise ValueError("true or false")
    return _BOOLEANS[text.lower()]


def _between(low: int, high: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,9}", text) or not low <= int(text) <= high:
            raise ValueError(f"a whole number from {low} to {high}")
        return int(text)

    return convert


def _dimensions(text: str) -> tuple[int, ...]:
    if not text:
        return ()
    return tuple(map(_between(0, 9999), text.split(":")))


# By option: our field, and how to read its value.
_Options = Mapping[str, tuple[str, Callable[[str], Any]]]
_CMVN: _Options = {
    "--norm-means": ("norm_means", parse_boolean),
    "--norm-vars": ("norm_vars", parse_boolean),
    "--skip-dims": ("skip_dims", _dimensions),
}
_DELTAS: _Options = {
    "--delta-order": ("order", _between(0, 9)),
    "--delta-window": ("window", _between(1, 99)),
}
_SPLICE: _Options = {
    "--left-context": ("left", _between(0, 999)),
    "--right-context": ("right", _between(0, 999)),
}


def _read_options(path: Path, known: _Options) -> dict[str, Any]:
    if not path.exists():
        return {}
    values = {}
    for number, line in read_lines(path):
        where = f"{path}, line {number}"
        for word in fields(line):
            option, _, text = word.partition("=")
            option = option.replace("_", "-").lower()
            if option not in known:
                cure = f"qbkaldi can reproduce only {', '.join(known)}, each written --name=value."
                raise InputError(where, f"the option {word!r} is unknown.", cure)
            field, convert = known[option]
            try:
                values[field] = convert(text)
            except ValueError as expected:
                raise InputError(where, f"{option} is {text!r}; expected {expected}.") from None
    return values


def _write_options(path: Path, known: _Options, step: Any) -> None:
    words = []
    for option, (field, _) in known.items():
        value = getattr(step, field)
        text = ":".join(map(str, value)) if isinstance(value, tuple) else str(value).lower()
        if text:
            words.append(f"{option}={text}")
    write_text(path, " ".join(words) + "\n")


def read_pipeline(folder: Path) -> FeaturePipeline:
    """Splicing and a projection if there is a `final.mat`, and deltas otherwise."""
    cmvn = Cmvn(**_read_options(folder / "cmvn_opts", _CMVN))
    if cmvn.norm_vars and not cmvn.norm_means:
        raise InputError(
            folder / "cmvn_opts",
            "variances cannot be normalised without means.",
            "Kaldi refuses it too.",
        )
    path = folder / "final.mat"
    if not path.exists() and not path.is_symlink():
        return FeaturePipeline(cmvn, deltas=Deltas(**_read_options(folder / "delta_opts", _DELTAS)))

    lda = read_object(path, MATRIX)
    if not lda.size or not (np.abs(lda) <= np.finfo(np.float32).max).all():
        raise InputError(
            path,
            "is empty, or holds a value that is not finite.",
            "Its estimation probably failed.",
        )
    splice = Splice(**_read_options(folder / "splice_opts", _SPLICE))
    if lda.shape[1] % splice.factor > 1 or lda.shape[1] < splice.factor:
        problem = f"has {lda.shape[1]} columns, which do not fit {splice.factor} spliced frames."
        raise InputError(
            path, problem, f"Restore the {folder / 'splice_opts'} with which it was trained."
        )
    return FeaturePipeline(cmvn, splice=splice, lda=lda.astype(np.float32))


def write_pipeline(pipeline: FeaturePipeline, folder: Path) -> None:
    misfit = pipeline.splice if pipeline.lda is None else pipeline.deltas
    if misfit:
        raise InputError(
            folder, "Kaldi's scripts take either deltas, or splicing with a projection."
        )
    _write_options(folder / "cmvn_opts", _CMVN, pipeline.cmvn)
    if pipeline.lda is None:
        _write_options(folder / "delta_opts", _DELTAS, pipeline.deltas or Deltas(order=0))
    else:
        _write_options(folder / "splice_opts", _SPLICE, pipeline.splice or Splice(0, 0))
        write_object(folder / "final.mat", MATRIX, pipeline.lda.astype(np.float32))
