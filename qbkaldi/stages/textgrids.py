"""Alignments as Praat TextGrids: one for each recording, with words and phones for each of its speakers."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from qbkaldi.formats.audio.corpus import Place, PlacedCorpus
from qbkaldi.formats.disk.files import file_name
from qbkaldi.formats.marks.textgrid import Interval, Tier, write_textgrid
from qbkaldi.formats.marks.time_marks import read_time_marks
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.segmentation import Segment
from qbkaldi.model.system import System

FOLDER = "textgrids"


class _Turn(NamedTuple):
    start: float
    end: float
    duration: float  # of the recording, as far as this utterance knows
    speaker: str
    words: list[Interval]
    phones: list[Interval]


def write_textgrids(folder: Path, corpus: Corpus, system: System) -> None:
    """From the time marks in `folder`. An utterance that its corpus does not place is a recording of its own."""
    known = corpus.listing.places() if isinstance(corpus, PlacedCorpus) else {}
    rejoins = isinstance(corpus, PlacedCorpus) and corpus.listing.splits_clitics
    places = {
        name: place._replace(speaker=place.speaker or speaker)
        for speaker, names in corpus.speakers.items()
        for name in names
        for place in [known.get(name) or Place((name,))]
    }
    awaited, turns = Counter(place.recording for place in places.values()), dict[tuple[str, ...], list[_Turn]]()
    for name, words, phones in read_time_marks(folder, system.frame_seconds):
        recording, words = places[name].recording, _with_clitics_joined(words) if rejoins else words
        turns.setdefault(recording, []).append(_turn(words, phones, places[name], system))
        if len(turns[recording]) == awaited[recording]:
            _write(turns.pop(recording), recording, folder)
    for recording, own in turns.items():  # those with a skipped utterance
        _write(own, recording, folder)


def _with_clitics_joined(words: list[Segment]) -> list[Segment]:
    joined = words[:1]
    for word in words[1:]:
        last = joined[-1]
        if last.end == word.start and (last.text.endswith("'") or word.text.startswith("'")):
            joined[-1] = Segment(last.text + word.text, last.start, word.end)
        else:
            joined.append(word)
    return joined


def _write(turns: list[_Turn], recording: tuple[str, ...], folder: Path) -> None:
    *folders, name = map(file_name, recording)
    path = folder.joinpath(FOLDER, *folders, f"{name}.TextGrid")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_textgrid(list(_tiers(turns)), max(turn.duration for turn in turns), path)


def _turn(words: list[Segment], phones: list[Segment], place: Place, system: System) -> _Turn:
    """Frame `n` starts `n` shifts into the utterance, as in Kaldi's CTM files and in MFA. Pauses are left blank."""
    step = system.frame_seconds
    end = place.end or place.duration or place.start + phones[-1].end * step

    def timed(segments: list[Segment]) -> list[Interval]:
        return [Interval(place.start + a * step, min(place.start + b * step, end), text) for text, a, b in segments]

    pause = system.phones.names.get((system.lexicon and system.lexicon.optional_silence) or 0)
    spoken = [each._replace(text=without_position(each.text)) for each in phones if each.text != pause]
    return _Turn(place.start, end, place.duration or end, place.speaker or "", timed(words), timed(spoken))


def _tiers(turns: list[_Turn]) -> Iterator[Tier]:
    """Named as MFA names them. A speaker whose utterances overlap gets further tiers."""
    lanes: dict[tuple[str, int], list[_Turn]] = {}
    for turn in sorted(turns):
        lane = 1
        while (turn.speaker, lane) in lanes and lanes[turn.speaker, lane][-1].end > turn.start + 1e-6:
            lane += 1
        lanes.setdefault((turn.speaker, lane), []).append(turn)
    for (speaker, lane), own in sorted(lanes.items()):
        prefix = "" if len(lanes) == 1 else f"{speaker} - " if lane == 1 else f"{speaker} ({lane}) - "
        yield Tier(f"{prefix}words", [word for turn in own for word in turn.words])
        yield Tier(f"{prefix}phones", [phone for turn in own for phone in turn.phones])
