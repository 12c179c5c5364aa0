"""Alignments as Praat TextGrids: one for each recording, with words and phones for each
of its speakers.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.disk.files import read_bytes, replace_on_success
from qbkaldi.formats.lexicon.transcripts import Token
from qbkaldi.formats.marks.textgrid import Interval, Tier, write_textgrid
from qbkaldi.formats.speech.listing import Place
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.timing import Timing
from qbkaldi.stages.alignment.corrections import Recording, path_components
from qbkaldi.stages.alignment.timings import Timed
from qbkaldi.stages.inputs.corpus import FrontEndCorpus
from qbkaldi.stages.mismatches import Mismatch, gap_intervals, said_tokens

FOLDER = "textgrids"


class _Turn(NamedTuple):
    tier: int  # the speaker's place in the transcript
    start: float
    end: float
    duration: float  # of the recording, as far as this utterance knows
    speaker: str
    words: list[Interval]
    phones: list[Interval]
    gaps: Sequence[Interval]


def textgrid_path(folder: Path, recording: Recording) -> Path:
    *folders, name = path_components(recording)
    return folder.joinpath(FOLDER, *folders, f"{name}.TextGrid")


def write_textgrids(
    folder: Path,
    timings: Iterable[Timed],
    corpus: Corpus,
    places: Mapping[str, Place],
    gaps: Sequence[Mismatch],
) -> None:
    """A recording is written as soon as all its utterances have come."""
    awaited = Counter(place.recording for place in places.values())
    turns: dict[Recording, list[_Turn]] = {}
    gaps_of = {name: list(own) for name, own in groupby(gaps, key=lambda gap: gap.utterance)}
    for name, timing, _ in timings:
        recording = places[name].recording
        own_gaps = gaps_of.get(name, [])
        tokens = corpus.tokens(name) if isinstance(corpus, FrontEndCorpus) else None
        turn = _turn(timing, places[name], said_tokens(tokens or (), own_gaps), own_gaps)
        turns.setdefault(recording, []).append(turn)
        if len(turns[recording]) == awaited[recording]:
            _write(turns.pop(recording), recording, folder)
    for recording, own in turns.items():  # those with a skipped utterance
        _write(own, recording, folder)


def copy_textgrids(folder: Path, sources: Mapping[Recording, Path]) -> None:
    for recording, source in sources.items():
        path = textgrid_path(folder, recording)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replace_on_success(path) as file:
            file.write(read_bytes(source))


def _write(turns: list[_Turn], recording: Recording, folder: Path) -> None:
    path = textgrid_path(folder, recording)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_textgrid(list(_tiers(turns)), max(turn.duration for turn in turns), path)


def _turn(timing: Timing, place: Place, tokens: Sequence[Token], gaps: Sequence[Mismatch]) -> _Turn:
    end = place.end or place.duration or place.start + timing.seconds
    times = [min(place.start + time, end) for time in (0.0, *timing.ends.tolist())]
    phones = [
        Interval(times[at], times[at + 1], phone) for at, phone in enumerate(timing.phones) if phone
    ]
    words = _as_written(
        [Interval(times[first], times[last], text) for text, first, last in timing.words], tokens
    )
    marks = gap_intervals(gaps, place.start, end)
    return _Turn(
        place.tier,
        place.start,
        end,
        place.duration or end,
        place.speaker or "",
        words,
        phones,
        marks,
    )


def _as_written(words: list[Interval], tokens: Sequence[Token]) -> list[Interval]:
    """A word and its clitics are one interval again."""
    if [word.text for word in words] != [text for token in tokens for text in token]:
        return words
    remaining = iter(words)
    joined = []
    for token in tokens:
        parts = [next(remaining) for _ in token]
        joined.append(Interval(parts[0].start, parts[-1].end, "".join(token)))
    return joined


def _tiers(turns: list[_Turn]) -> Iterator[Tier]:
    """Named as by MFA, in the transcript's order.

    A speaker whose utterances overlap gets further tiers.
    """
    lanes: dict[tuple[str, int], list[_Turn]] = {}
    for turn in sorted(turns, key=lambda turn: turn.start):
        lane = 1
        while (turn.speaker, lane) in lanes and lanes[turn.speaker, lane][
            -1
        ].end > turn.start + 1e-6:
            lane += 1
        lanes.setdefault((turn.speaker, lane), []).append(turn)
    for (speaker, lane), own in sorted(
        lanes.items(), key=lambda item: (min(turn.tier for turn in item[1]), item[0])
    ):
        prefix = (
            "" if len(lanes) == 1 else f"{speaker} - " if lane == 1 else f"{speaker} ({lane}) - "
        )
        yield Tier(f"{prefix}words", [word for turn in own for word in turn.words])
        yield Tier(f"{prefix}phones", [phone for turn in own for phone in turn.phones])
        if gaps := [gap for turn in own for gap in turn.gaps]:
            yield Tier(f"{prefix}gaps", gaps)
