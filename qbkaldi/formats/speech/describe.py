"""What `qbkaldi info` says of speech, transcripts and dictionaries.

Plain text has no signature, so this comes last.
"""

from collections import Counter
from pathlib import Path

from qbkaldi.formats.describe import Facts
from qbkaldi.formats.disk.files import read_lines
from qbkaldi.formats.htk.describe import facts_of
from qbkaldi.formats.htk.sniff import sniff
from qbkaldi.formats.lexicon.dictionary import read_dictionary
from qbkaldi.formats.speech.audio_folders import has_audio, list_audio_folder
from qbkaldi.formats.speech.transcript_files import has_times, read_transcript
from qbkaldi.model.errors import InputError, UnusableUtterance

_TRANSCRIPTS = (".lab", ".rec", ".txt", ".tsv")
_MOST_PHONES = 1000
_LONGEST_NAME = 12  # of a phone


def describe(path: Path) -> Facts | None:
    if path.is_dir():
        return _audio_folder(path) if has_audio(path) else None
    kind = sniff(path)
    if kind == "dictionary" and _has_few_phones(path):
        return facts_of(path, kind)
    if path.suffix.lower() in _TRANSCRIPTS:
        return _transcript(path)
    if kind == "list" and all(
        len(line.split()[0]) <= 3 * _LONGEST_NAME for _, line in read_lines(path)
    ):
        return facts_of(path, kind)
    return None


def _audio_folder(folder: Path) -> Facts:
    listing = list_audio_folder(folder)
    places = listing.places().values()
    try:
        transcripts = list(listing.transcripts().values())
    except InputError:  # there are none
        transcripts = []
    if faults := [each for each in transcripts if isinstance(each, UnusableUtterance)]:
        raise faults[0]
    return [
        ("kind", listing.kind),
        ("speakers", str(len(set(listing.speaker_of.values())))),
        ("recordings", str(len({place.recording for place in places}))),
        ("utterances", str(len(places))),
        ("with transcripts", str(len(transcripts))),
        ("seconds", f"{sum(place.end - place.start for place in places if place.end):.2f}"),
    ]


def _has_few_phones(path: Path) -> bool:
    """Unlike the words of sentences, a dictionary's phones are few and short, and come
    again and again.
    """
    if has_times([line for _, line in read_lines(path)]):
        return False
    try:
        counts = Counter(phone for entry in read_dictionary(path) for phone in entry.phones)
    except InputError:
        return False
    is_short = all(len(phone) <= _LONGEST_NAME for phone in counts)
    return is_short and 0 < len(counts) <= _MOST_PHONES and counts.total() >= 2 * len(counts)


def _transcript(path: Path) -> Facts:
    turns = read_transcript(path, None).turns
    n_words = sum(len(turn.text.split()) for turn in turns)
    if not turns or not turns[0].tier:
        return [("kind", "text or labels"), ("words", str(n_words))]
    return [
        ("kind", "table of utterances, as of FAVE or ELAN"),
        ("speakers", str(len({turn.speaker for turn in turns}))),
        ("utterances", str(len(turns))),
        ("words", str(n_words)),
    ]
