"""Alignments as Praat TextGrids: one for each recording, with words and phones for each of its speakers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.disk.files import file_name
from qbkaldi.formats.lexicon.transcripts import Token
from qbkaldi.formats.marks.textgrid import Interval, Tier, write_textgrid
from qbkaldi.formats.marks.time_marks import read_time_marks
from qbkaldi.formats.speech.listing import Place
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.segmentation import Segment
from qbkaldi.model.system import System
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
    gaps: Sequence[Interval] = ()


def write_textgrids(folder: Path, corpus: Corpus, system: System, gaps: Sequence[Mismatch] = ()) -> None:
    """From the time marks in `folder`. An utterance that its corpus does not place is a recording of its own."""
    known = corpus.listing.places() if isinstance(corpus, FrontEndCorpus) else {}
    places = {
        name: place._replace(speaker=place.speaker or speaker)
        for speaker, names in corpus.speakers.items()
        for name in names
        for place in [known.get(name) or Place((name,))]
    }
    awaited, turns = Counter(place.recording for place in places.values()), dict[tuple[str, ...], list[_Turn]]()
    gaps_of = {name: list(own) for name, own in groupby(gaps, key=lambda gap: gap.utterance)}
    for name, words, phones in read_time_marks(folder, system.frame_seconds):
        recording = places[name].recording
        own_gaps = gaps_of.get(name, [])
        if isinstance(corpus, FrontEndCorpus):
            words = _as_written(words, said_tokens(corpus.tokens(name) or (), own_gaps))
        turn = _turn(words, phones, places[name], system)
        turns.setdefault(recording, []).append(turn._replace(gaps=gap_intervals(own_gaps, turn.start, turn.end)))
        if len(turns[recording]) == awaited[recording]:
            _write(turns.pop(recording), recording, folder)
    for recording, own in turns.items():  # those with a skipped utterance
        _write(own, recording, folder)


def _as_written(words: list[Segment], tokens: Sequence[Token]) -> list[Segment]:
    """A word and its clitics are one interval again."""
    if [word.text for word in words] != [text for token in tokens for text in token]:
        return words
    remaining = iter(words)
    joined = []
    for token in tokens:
        parts = [next(remaining) for _ in token]
        joined.append(Segment("".join(token), parts[0].start, parts[-1].end))
    return joined


def _path_component(name: str) -> str:
    """A name that could be a file's stays as it is."""
    is_harmless = file_name(name) == name.replace("%", "%25")
    return name if is_harmless else file_name(name)


def textgrid_path(folder: Path, recording: tuple[str, ...]) -> Path:
    *folders, name = map(_path_component, recording)
    return folder.joinpath(FOLDER, *folders, f"{name}.TextGrid")


def _write(turns: list[_Turn], recording: tuple[str, ...], folder: Path) -> None:
    path = textgrid_path(folder, recording)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_textgrid(list(_tiers(turns)), max(turn.duration for turn in turns), path)


def _turn(words: list[Segment], phones: list[Segment], place: Place, system: System) -> _Turn:
    """Frame `n` starts `n` shifts into the utterance, as in Kaldi's CTM files and in MFA. Pauses are left blank."""
    step = system.frame_seconds
    end = place.end or place.duration or place.start + phones[-1].end * step

    def timed(segments: list[Segment]) -> list[Interval]:
        return [Interval(place.start + a * step, min(place.start + b * step, end), text) for text, a, b in segments]

    pauses = {system.phones.names[phone] for phone in system.pauses}
    spoken = [each._replace(text=without_position(each.text)) for each in phones if each.text not in pauses]
    return _Turn(place.tier, place.start, end, place.duration or end, place.speaker or "", timed(words), timed(spoken))


def _tiers(turns: list[_Turn]) -> Iterator[Tier]:
    """Named as by MFA, in the transcript's order. A speaker whose utterances overlap gets further tiers."""
    lanes: dict[tuple[str, int], list[_Turn]] = {}
    for turn in sorted(turns, key=lambda turn: turn.start):
        lane = 1
        while (turn.speaker, lane) in lanes and lanes[turn.speaker, lane][-1].end > turn.start + 1e-6:
            lane += 1
        lanes.setdefault((turn.speaker, lane), []).append(turn)
    for (speaker, lane), own in sorted(lanes.items(), key=lambda item: (min(turn.tier for turn in item[1]), item[0])):
        prefix = "" if len(lanes) == 1 else f"{speaker} - " if lane == 1 else f"{speaker} ({lane}) - "
        yield Tier(f"{prefix}words", [word for turn in own for word in turn.words])
        yield Tier(f"{prefix}phones", [phone for turn in own for phone in turn.phones])
        if gaps := [gap for turn in own for gap in turn.gaps]:
            yield Tier(f"{prefix}gaps", gaps)
