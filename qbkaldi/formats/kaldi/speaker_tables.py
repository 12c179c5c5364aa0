"""`spk2utt` and `utt2spk` as the options of Kaldi's programs name them: `ark:FILE`, a pipe, or just
the file.
"""

from collections.abc import Iterator

from qbkaldi.formats.disk.files import fields
from qbkaldi.formats.kaldi.keyed import Line
from qbkaldi.formats.kaldi.scripts import script_lines
from qbkaldi.formats.kaldi.specifiers import is_specifier, parse_rspecifier
from qbkaldi.model.errors import InputError


def _lines(name: str) -> Iterator[Line]:
    if is_specifier(name):
        file = parse_rspecifier(name).archive
    else:
        file = name
    if file is None:
        raise InputError(name, "is a script; expected a text table.", "Write ark:FILE.")
    line = None
    for line in script_lines(file):
        yield line
    if line is None:
        raise InputError(name, "is empty.", "Give it a line for each speaker or utterance.")


def read_keys(name: str) -> list[str]:
    """The first field of each line: the speakers of a `spk2utt`, or of a plain list."""
    return [line.key for line in _lines(name)]


def read_spk2utt(name: str) -> dict[str, str]:
    """The speaker of each utterance."""
    speaker_of: dict[str, str] = {}
    for line in _lines(name):
        for utterance in fields(line.rest):
            _assign(speaker_of, utterance, line.key, line)
    return speaker_of


def read_utt2spk(name: str) -> dict[str, str]:
    speaker_of: dict[str, str] = {}
    for line in _lines(name):
        if len(fields(line.rest)) != 1:
            raise InputError(
                line.where, "expected an utterance and one speaker.", "Is this a spk2utt?"
            )
        _assign(speaker_of, line.key, line.rest, line)
    return speaker_of


def _assign(speaker_of: dict[str, str], utterance: str, speaker: str, line: Line) -> None:
    if speaker_of.setdefault(utterance, speaker) != speaker:
        problem = f"gives {utterance} to {speaker}, and an earlier line to {speaker_of[utterance]}."
        raise InputError(line.where, problem, "Check that spk2utt and utt2spk are not swapped.")
