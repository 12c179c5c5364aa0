"""Whether `words.txt` is the list by which a graph numbers its words.

A graph holds only numbers. What they stood for shows in `phones/align_lexicon.*`, which Kaldi's
scripts leave in lang and graph folders, and in the phones along the graph's own paths.
"""

import logging
import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import fields, read_lines
from qbkaldi.formats.kaldi.keyed import read_numbers
from qbkaldi.model.arrays import Ints
from qbkaldi.model.errors import InputError
from qbkaldi.model.graph import DecodingGraph, Graph, GraphRows
from qbkaldi.model.hmms import HmmSet
from qbkaldi.model.lexicon import Lexicon, PhoneSet, base_phone
from qbkaldi.model.system import System

_N_SAMPLES = 30
_MOST_STEPS = 150
_PHONES_COMPARED = 6
_REMAKE_LANG = (
    "Words were added or removed without a new L.fst; "
    "make the folder again with utils/prepare_lang.sh."
)
_REMAKE_GRAPH = (
    "Use the words.txt with which the graph was made, or make it again with utils/mkgraph.sh."
)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Sample:
    word: int
    # Its first ones, and perhaps those of later words; without silence and repetitions.
    phones: list[int]


class _Record:
    """The folder's `align_lexicon`, in words and in numbers.

    A line is the word twice, and then its phones.
    """

    def __init__(self, folder: Path, silence: frozenset[int]) -> None:
        self.path = folder / "phones" / "align_lexicon.txt"
        self.names: dict[int, str] = {}
        self._silence = silence
        self._lines: dict[str, list[str]] = {}
        numbered = self.path.with_suffix(".int")
        if not (self.path.is_file() and numbered.is_file()):
            return
        names = [line.replace("\t", " ").partition(" ")[0] for _, line in read_lines(self.path)]
        lines = [line for _, line in read_lines(numbered)]
        if len(names) != len(lines):
            return
        for name, line in zip(names, lines, strict=True):
            number = line.replace("\t", " ").partition(" ")[0]
            if number.isdecimal() and len(number) < 10:
                self.names[int(number)] = name
                self._lines.setdefault(name, []).append(line)

    def moved(self, words: Mapping[int, str]) -> list[int]:
        """The numbers whose words have other numbers in `words`."""
        changed = [number for number, name in self.names.items() if words.get(number) != name]
        present = set(words.values()) if changed else set()
        return [number for number in changed if self.names[number] in present]

    def agrees(self, name: str, sample: _Sample) -> bool | None:
        """Whether the sample can be that word, or None if the word is not listed."""
        if name not in self._lines:
            return None
        for line in self._lines[name]:
            numbers = [
                int(field) for field in fields(line)[2:] if field.isdecimal() and len(field) < 10
            ]
            phones = _condensed(numbers, self._silence)
            if not phones:  # a noise, whose sample shows the next word
                return None
            if all(listed == found for listed, found in zip(phones, sample.phones, strict=False)):
                return True
        return False


def _condensed(phones: Iterable[int], silence: frozenset[int]) -> list[int]:
    spoken = (phone for phone in phones if phone and phone not in silence)
    return [phone for phone, _ in groupby(spoken)]


def _sample(
    graph: Graph | GraphRows, arc: int, phone_of: Ints, silence: frozenset[int], rng: random.Random
) -> _Sample:
    """The first word of a random path that starts with `arc`.

    In HCLG it may come long after its first phone.
    """
    word = 0
    phones = [0]
    for _ in range(_MOST_STEPS):
        word = word or int(graph.outputs[arc])
        phone = int(phone_of[graph.inputs[arc]])
        if phone and phone not in silence and phone != phones[-1]:
            phones.append(phone)
        onward = graph.arcs_of(int(graph.targets[arc]))
        if not onward or (word and len(phones) > _PHONES_COMPARED):
            break
        arc = rng.choice(onward)
    return _Sample(word, phones[1:])


def _check_numbering(
    record: _Record,
    samples: Sequence[_Sample],
    moved: Ints,
    words: Mapping[int, str],
    path: Path,
    cure: str,
) -> None:
    """Words that have `moved` are harmless only if the graph was made anew, and the record is what
    is stale.
    """
    if not len(moved):
        return
    votes_for_words = 0
    for sample in samples:
        if sample.word in moved:
            votes_for_words += bool(record.agrees(words[sample.word], sample))
            votes_for_words -= bool(record.agrees(record.names[sample.word], sample))
    if votes_for_words <= 0:
        number = int(moved[0])
        problem = (
            f"word {number} is {words[number]} here, "
            f"but {record.names[number]} in {path.name} and {record.path}."
        )
        raise InputError(path.with_name("words.txt"), problem, cure)


def _disagreement(
    record: _Record, samples: Sequence[_Sample], words: Mapping[int, str], path: Path
) -> str | None:
    """A few words may have been given new pronunciations."""
    verdicts = []
    for sample in samples:
        if sample.word:
            name = words[sample.word]
            verdicts.append((name, record.agrees(name, sample)))
    wrong = [name for name, verdict in verdicts if verdict is False]
    n_judged = sum(verdict is not None for _, verdict in verdicts)
    if 4 * len(wrong) <= n_judged or len(set(wrong)) < 2:
        return None
    return (
        f"by these numbers, {path.name} gives {wrong[0]} and many other words other phones "
        f"than {record.path} does."
    )


def check_lexicon(graph: Graph, words: Mapping[int, str], phones: PhoneSet, lang: Path) -> None:
    """`graph` is L.fst, without disambiguation symbols."""
    path = lang / "L.fst"
    record = _Record(lang, phones.silence)
    if not record.names:
        _announce_last_word_unspoken(graph, words, lang)
        return

    word_arcs = np.flatnonzero(graph.outputs)
    moved_arcs = word_arcs[np.isin(graph.outputs[word_arcs], record.moved(words))]
    arcs = _evenly_spaced(word_arcs) + _evenly_spaced(moved_arcs)
    phone_of = np.arange(graph.inputs.max(initial=0) + 1)
    rng = random.Random(0)
    samples = [_sample(graph, arc, phone_of, phones.silence, rng) for arc in arcs]
    _check_numbering(record, samples, np.sort(graph.outputs[moved_arcs]), words, path, _REMAKE_LANG)
    if problem := _disagreement(record, samples, words, path):
        _log.warning("%s: %s Check that they were made together.", lang / "words.txt", problem)


def _evenly_spaced(arcs: Ints) -> list[int]:
    step = len(arcs) // _N_SAMPLES + 1
    return arcs[::step].tolist()


def _announce_last_word_unspoken(graph: Graph, words: Mapping[int, str], lang: Path) -> None:
    """The trace that inserting or removing a word leaves: the pronounced numbers do not end just
    before #0.
    """
    end = next((number for number, name in words.items() if name == "#0"), 0)
    spoken = np.unique(graph.outputs[graph.outputs > 0])
    if 0 < len(spoken) < end - 1 and spoken[-1] == len(spoken):
        problem = f"L.fst pronounces its first {len(spoken)} words but not {words.get(end - 1)}"
        _log.warning(
            "%s: %s, as if a word had been inserted. %s", lang / "words.txt", problem, _REMAKE_LANG
        )


def check_graph_words(
    graph: GraphRows, used: Ints, words: Mapping[int, str], hmms: HmmSet, folder: Path
) -> None:
    """`graph` is HCLG.fst, and `used` are the words on its arcs."""
    path = folder / "HCLG.fst"
    silence_path = folder / "phones" / "silence.csl"
    if not silence_path.is_file():
        return

    silence = frozenset(read_numbers(silence_path))
    record = _Record(folder, silence)
    if not record.names:
        return
    samples = _opening_samples(graph, hmms, silence)
    moved = np.intersect1d(np.array(record.moved(words), np.int64), used)
    _check_numbering(record, samples, moved, words, path, _REMAKE_GRAPH)
    if problem := _disagreement(record, samples, words, path):
        raise InputError(folder / "words.txt", problem, _REMAKE_GRAPH)


def _opening_samples(
    graph: Graph | GraphRows, hmms: HmmSet, silence: frozenset[int]
) -> list[_Sample]:
    openings = graph.arcs_of(graph.start)
    phone_of = np.concatenate([[0], hmms.label_phones[1:]])
    rng = random.Random(0)
    samples = []
    for _ in range(_N_SAMPLES if openings else 0):
        samples.append(_sample(graph, rng.choice(openings), phone_of, silence, rng))
        if isinstance(graph, GraphRows):
            graph.release()
    return samples


def announce_other_pronunciations(graph: DecodingGraph, system: System, folder: Path) -> None:
    """LANG need not be the graph's own, so this is only a warning.

    It is all that can be known of a graph folder without `align_lexicon`.
    """
    lexicon = system.lexicon
    silence = system.phones.silence
    phones = {base_phone(name) for name in system.phones.names.values()}
    if lexicon is None:
        return
    samples = _opening_samples(graph.graph, system.model.hmms, silence)
    named = [(graph.words[sample.word], sample.phones) for sample in samples if sample.word]
    judged = [
        (word, said)
        for word, said in named
        if word in lexicon.words and base_phone(word) not in phones  # a graph may be of phones
    ]
    wrong = [word for word, said in judged if not _can_start(lexicon, word, said, silence)]
    if 2 * len(wrong) > len(judged) and len(set(wrong)) > 1:
        _log.warning(
            "%s: by these numbers, HCLG.fst gives %s and most other words other phones than LANG "
            "does, so the recognised words may be wrong. %s",
            *(folder / "words.txt", wrong[0], _REMAKE_GRAPH),
        )


def _can_start(lexicon: Lexicon, word: str, said: Sequence[int], silence: frozenset[int]) -> bool:
    """Whether a pronunciation of `word` agrees with `said`, as far as both go."""
    graph = lexicon.graph
    pending = [(arc, 0) for arc in np.flatnonzero(graph.outputs == lexicon.words[word]).tolist()]
    if not pending:
        return True
    seen = set(pending)
    while pending:
        arc, n_said = pending.pop()
        phone = int(graph.inputs[arc])
        if phone and phone not in silence and phone not in said[max(n_said - 1, 0) : n_said]:
            if n_said < len(said) and phone != said[n_said]:
                continue
            n_said += 1
        onward = graph.arcs_of(int(graph.targets[arc]))
        if n_said >= len(said) or not onward or graph.outputs[onward.start : onward.stop].any():
            return True
        steps = {(each, n_said) for each in onward} - seen
        seen |= steps
        pending += steps
    return False
