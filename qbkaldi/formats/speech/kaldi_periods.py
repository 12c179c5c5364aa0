"""The frame period of a Kaldi data folder's stored features."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from qbkaldi.formats.analyses.kaldi import find_kaldi_analysis
from qbkaldi.formats.disk.files import fields, read_lines, read_text
from qbkaldi.formats.kaldi.keyed import Line, keyed_lines
from qbkaldi.formats.kaldi.matrices import read_matrix
from qbkaldi.formats.kaldi.scripts import ScriptReader
from qbkaldi.formats.speech.kaldi_lists import number_within
from qbkaldi.model.errors import InputError

_PERIODS = [step / 2000 for step in range(4, 101)]  # seconds
_WINDOW = 0.04  # seconds at most, by which frames fall short of their audio
_N_DURATIONS = 10


def recorded_frame_seconds(data: Path) -> float | None:
    """Kaldi's scripts leave it in `frame_shift`, and in the copy of their configuration.

    Older ones work it out from the utterances' durations.
    """
    path = data / "frame_shift"
    if path.exists():
        return number_within(
            read_text(path).strip(), str(path), "a frame shift in seconds", 0.001, 1.0
        )
    with suppress(InputError):  # it may be of features that we cannot compute
        if found := find_kaldi_analysis([data / "conf"], None):
            return found[0].frame_seconds
    with suppress(InputError, ValueError):  # nothing else needs these lists to be right
        return _frame_seconds_by_durations(data)
    return None


def _frame_seconds_by_durations(data: Path) -> float | None:
    """None unless the first utterances agree on a whole number of half milliseconds."""
    path = data / ("utt2dur" if (data / "utt2dur").exists() else "segments")
    if not path.exists() or not (data / "feats.scp").exists():
        return None
    stored = dict(_first_lines(data / "feats.scp"))
    reader = ScriptReader()
    sizes = []
    for key, line in _first_lines(path):
        if key in stored and not stored[key].rest.endswith("|"):
            sizes.append((_duration(line), len(reader.read(stored[key], read_matrix))))
    fitting = [
        period
        for period in _PERIODS
        if all(-1.5 * period < seconds - n * period < _WINDOW + period for seconds, n in sizes)
    ]
    if len(fitting) != 1:
        return None
    return fitting[0]


def _duration(line: Line) -> float:
    """Of a line of `utt2dur`, or of `segments`."""
    if len(cells := fields(line.rest)) < 3:
        return float(line.rest)
    return float(cells[2]) - float(cells[1])


def _first_lines(path: Path) -> Iterator[tuple[str, Line]]:
    for line in islice(keyed_lines(str(path), read_lines(path)), _N_DURATIONS):
        yield line.key, line
