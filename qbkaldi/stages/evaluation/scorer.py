"""Recognising test speech and counting the errors.

References are read here, and never handed to a method.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from qbkaldi.engine.labelling import Labeller, check_frames
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.disk.files import fields
from qbkaldi.formats.kaldi.keyed import read_keyed
from qbkaldi.model.corpus import Corpus, Utterance
from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
from qbkaldi.model.settings import Settings, setting
from qbkaldi.stages.evaluation.rivals import Rivals
from qbkaldi.stages.evaluation.tokens import Tokens

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ScoringSettings(Settings):
    reference: str = setting(
        "", "the true TextGrids; or a file like Kaldi's text, in place of DATA's"
    )
    ignore: str = setting("", "more tokens to leave out on both sides, apart by spaces")
    keep_silence: bool = setting(False, "count silence, noise and the unknown word too")
    adapted_transitions: bool = setting(
        False, "use adapted transition probabilities; Kaldi's decoders use the graph's"
    )


@dataclass(frozen=True)
class Score:
    """Of one utterance."""

    errors: int  # substitutions, deletions and insertions
    tokens: int  # in the reference
    nllr: float | None = None


class Scorer:
    """Scores the utterances of `corpus`, which `data` names, with the labeller's graph."""

    def __init__(
        self,
        labeller: Labeller,
        corpus: Corpus,
        data: Path,
        settings: ScoringSettings,
        *,
        nllr: bool = False,
    ) -> None:
        if labeller.graph is None:
            raise UsageError(
                "--graph", "is missing.", "Name the folder with the HCLG.fst to recognise with."
            )
        self.corpus = corpus
        self._labeller = labeller
        self._settings = settings
        self._words = labeller.graph.words
        self.tokens = Tokens(
            labeller.system, labeller.graph, fields(settings.ignore), settings.keep_silence
        )
        self._where = Path(settings.reference or data)
        self._references = {
            name: self.tokens.counted(words) for name, words in self._read_references().items()
        }
        self._rivals = None
        if nllr:
            self._rivals = Rivals(labeller, labeller.graph, self.tokens)

    def _read_references(self) -> Mapping[str, Sequence[str]]:
        names = [name for own in self.corpus.speakers.values() for name in own]
        if self._settings.reference:
            lines = read_keyed(self._where)
            return {name: fields(lines[name].rest) for name in names if name in lines}
        try:
            transcripts = {name: self.corpus.words(name) for name in names}
        except InputError as error:
            cure = "Errors are counted against it, or --reference FILE."
            raise InputError(error.where, error.problem, cure) from None
        return {name: words for name, words in transcripts.items() if words is not None}

    def check_references(self) -> None:
        """Refuse references of another kind than the graph's output, as words are for a
        graph of phones.
        """
        said = [token for tokens in self._references.values() for token in tokens]
        unit = self.tokens.unit
        cure = (
            f"Give --reference a file with each test utterance's id and its {unit}s, "
            "spelt as in the graph."
        )
        if not said:
            raise InputError(self._where, f"has no {unit} for any test utterance.", cure)
        if foreign := [token for token in said if token not in self.tokens.vocabulary]:
            problem = (
                f"{len(foreign)} of its {len(said)} tokens, such as {foreign[0]!r}, "
                f"are not {unit}s of the graph"
            )
            if 2 * len(foreign) > len(said):
                raise InputError(self._where, f"{problem}.", cure)
            _log.warning("%s: %s; they count as errors.", self._where, problem)

    def score(self, name: str, likelihoods: Likelihoods, corpus: Corpus | None = None) -> Score:
        """`corpus` gives the frames, if they are not the unadapted system's.

        May raise `UnusableUtterance`.
        """
        from rapidfuzz.distance import Levenshtein

        reference = self._references.get(name)
        if reference is None:
            raise UnusableUtterance(name, f"it has no reference in {self._where}.", "Add one.")
        frames = (corpus or self.corpus).frames(name)
        check_frames(Utterance(name, frames), likelihoods.model.dim)

        scores = likelihoods.scores(frames)
        if self._settings.adapted_transitions:
            transitions = likelihoods.model
        else:
            transitions = self._labeller.system.model
        path = self._labeller.recognise(name, scores, transitions)
        recognised = self.tokens.counted(self._words[word] for word in path.words.tolist())
        errors = Levenshtein.distance(reference, recognised)
        if not self._rivals:
            return Score(errors, len(reference))
        ratio = self._rivals.ratio(reference, path, not errors, scores, transitions)
        return Score(errors, len(reference), ratio)
