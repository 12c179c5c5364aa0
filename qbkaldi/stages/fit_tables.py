"""`utterances.csv` and `words.csv`.

Each speaker's rows are kept apart too, so that a rerun can take them over.
"""

import csv
import io
import json
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import IO, Any

from qbkaldi.formats.disk.files import encode, file_name, read_text, replace_on_success, write_text
from qbkaldi.model.errors import InputError
from qbkaldi.model.fit import UtteranceFit
from qbkaldi.stages.diagnosis import Survey
from qbkaldi.stages.evaluation.tables import harmless

UTTERANCES = "utterances.csv"
WORDS = "words.csv"


def fits_path(folder: Path, speaker: str) -> Path:
    return folder / ".fits" / file_name(speaker)


def write_fits(folder: Path, speaker: str, fits: Sequence[UtteranceFit]) -> Path:
    path = fits_path(folder, speaker)
    path.parent.mkdir(exist_ok=True)
    write_text(path, json.dumps([vars(fit) for fit in fits]))
    return path


def read_fits(folder: Path, speaker: str) -> list[UtteranceFit]:
    path = fits_path(folder, speaker)
    try:
        return [UtteranceFit(**fields) for fields in json.loads(read_text(path))]
    except (ValueError, TypeError):
        raise InputError(path, "is damaged.", "Remove it, and run again.") from None


def write_fit_tables(folder: Path, speakers: Iterable[str], earlier: Container[str] = ()) -> Survey:
    """Join the rows of `speakers`, and count what they show.

    Those of an `earlier` run are not counted again.
    """
    survey = Survey()
    with (
        replace_on_success(folder / UTTERANCES) as utterances,
        replace_on_success(folder / WORDS) as words,
    ):
        _write_rows(utterances, [("utterance", "speaker", "seconds", "fit", "verdict", "reason")])
        _write_rows(words, [("utterance", "position", "word", "fit")])
        for speaker in speakers:
            fits = read_fits(folder, speaker)
            if speaker not in earlier:
                survey.add(fits)
            _write_rows(utterances, (_utterance_row(each, speaker) for each in fits))
            _write_rows(words, chain.from_iterable(map(_word_rows, fits)))
    return survey


def _utterance_row(fit: UtteranceFit, speaker: str) -> Sequence[Any]:
    name = harmless(fit.utterance)
    return name, harmless(speaker), fit.seconds, fit.fit, fit.verdict, harmless(fit.reason)


def _word_rows(fit: UtteranceFit) -> Iterator[Sequence[Any]]:
    word_fits = fit.word_fits or [None] * len(fit.words)
    names = [harmless(fit.utterance)] * len(fit.words)
    positions = range(1, len(fit.words) + 1)
    return zip(names, positions, map(harmless, fit.words), word_fits, strict=True)


def _write_rows(file: IO[bytes], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    file.write(encode(text.getvalue()))
