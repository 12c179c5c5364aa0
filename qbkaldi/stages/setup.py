"""Loading a system and the chain of methods that adapts it."""

import logging
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from qbkaldi.engine.labelling import Labeller, SearchSettings
from qbkaldi.formats.base import SystemFormat
from qbkaldi.formats.disk.contents import content_stamp
from qbkaldi.formats.kaldi.graphs import read_decoding_graph
from qbkaldi.formats.kaldi.word_lists import announce_other_pronunciations
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.formats.stored.features import features_of, other_analysis
from qbkaldi.formats.stored.states import Provenance, read_provenance, read_state
from qbkaldi.formats.stored.store import Stored
from qbkaldi.methods.base import Context, Method
from qbkaldi.methods.chain import Chain
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Corpus, Utterance
from qbkaldi.model.errors import UsageError
from qbkaldi.model.settings import Settings, setting
from qbkaldi.model.speaker import SpeakerState
from qbkaldi.stages.inputs.corpus import FrontEndCorpus
from qbkaldi.stages.inputs.opening import open_corpus, read_system
from qbkaldi.stages.options import Options, option, values_of
from qbkaldi.stages.plugins import METHODS, format_of

DEFAULT_METHOD = "auto"
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class PriorFiles(Settings):
    regtree: str = setting(
        "", "a Kaldi regression tree for fmllr and mllr, in place of one that we build"
    )
    training_counts: str = setting(
        "", "Kaldi accumulators of the training data, for --qb-prior counts"
    )
    hyperparameters: str = setting(
        "", "a hyperparameter file of the 1996 report, as the first prior of qb"
    )


class Setup:
    """A system and the methods that adapt it.

    Files are read when first needed, options are checked at once.
    """

    def __init__(
        self,
        source: Path,
        lang: Path | None,
        options: Options,
        method: str | Sequence[str | Method[Any]] = DEFAULT_METHOD,
        *,
        cohort: Path | None = None,
        graph: Path | None = None,
        kind: type[SystemFormat] | None = None,
    ) -> None:
        parts = method.split("+") if isinstance(method, str) else method
        self.methods = [
            options.build(METHODS.get(part.strip())) if isinstance(part, str) else part
            for part in parts
        ]
        # Checked now, and built once the system's own defaults are known.
        options.build(SearchSettings)
        self.prior_files = options.build(PriorFiles)
        self.format: SystemFormat = options.build(kind or format_of(source))
        self.speech = options.build(SpeechSettings)
        options.check_all_used()
        if self.prior_files.hyperparameters:
            self.quasi_bayes_place("--hyperparameters")
        if cohort and any(each.cohort_needs_transform for each in self.methods):
            _log.warning(
                "With --auto-transform=false, auto has general priors: "
                "a cohort's are for transformed frames."
            )
        self.system = read_system(self.format, source, lang, self.speech)
        self.search = options.build(SearchSettings, self.system.search_defaults)
        self._cohort = cohort
        self._graph = graph
        self._announced: set[str] = set()
        self._prior_stamps = {
            key: content_stamp(path) for key, path in values_of(self.prior_files).items() if path
        }

    def open_corpus(self, data: Path, speakers: Container[str] | None = None) -> Corpus:
        """DATA, with frames as the system expects them.

        A job names its `speakers`, and may be given only those.

        From here on, `system` has the frame period of this data, so that times are the data's own.
        """
        corpus = open_corpus(data, self.system, self.speech, speakers, self.format)
        if (
            isinstance(corpus, FrontEndCorpus)
            and corpus.raw.frame_seconds != self.system.frame_seconds
        ):
            self.system = replace(self.system, frame_seconds=corpus.raw.frame_seconds)
            for made_from_system in ("labeller", "context", "chain"):
                vars(self).pop(made_from_system, None)
        return corpus

    def prefers_textgrids(self, corpus: Corpus) -> bool:
        """Whether `align` writes them unasked."""
        is_folder_of_audio = isinstance(corpus, FrontEndCorpus) and corpus.listing.prefers_textgrids
        return is_folder_of_audio or self.format.prefers_textgrids

    @cached_property
    def labeller(self) -> Labeller:
        if self._graph and self.format.graphs_are_of_conversion:
            from qbkaldi.stages.hmnet.graphs import read_network_graph

            return Labeller(self.system, self.search, read_network_graph(self._graph, self.system))
        if not self._graph:
            return Labeller(self.system, self.search)
        graph = read_decoding_graph(self._graph, self.system.model)
        announce_other_pronunciations(graph, self.system, self._graph)
        return Labeller(self.system, self.search, graph)

    @cached_property
    def context(self) -> Context:
        model = self.system.model
        files = self.prior_files
        extras: dict[str, Any] = {}
        # One that the format has read.
        extras["regression_tree"] = model.metadata.get("regression_tree")
        if files.regtree:
            from qbkaldi.formats.kaldi.regtrees import read_regtree

            extras["regression_tree"] = read_regtree(Path(files.regtree), model.mixtures)
        if files.training_counts:
            from qbkaldi.formats.kaldi.accumulators import read_accumulators

            extras["training_counts"] = read_accumulators(
                Path(files.training_counts), model
            ).transitions
        if files.hyperparameters:
            from qbkaldi.formats.stored.hyperparameters import read_hyperparameters

            extras["hyperparameters"] = read_hyperparameters(
                Path(files.hyperparameters), self.system.unadapted
            )
        if self._cohort:
            from qbkaldi.formats.stored.cohorts import read_cohort

            extras["cohort"] = read_cohort(self._cohort, self.system)
        return Context(self.system, **extras)

    @cached_property
    def chain(self) -> Chain:
        if self._cohort and not any(method.uses_cohort for method in self.methods):
            _log.warning("--cohort has no effect, since no method in use reads a cohort.")
        return Chain(self.methods, self.context, self.labeller)

    def adapted_afresh(self, batch: Sequence[Utterance]) -> Adaptation | None:
        """From one update on `batch`, or None if there is no method."""
        return self.chain.update(self.chain.start(), batch).adaptation if self.methods else None

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting in force, by keyword."""
        return values_of(*self.methods, self.search, self.prior_files, self.speech, self.format)

    @cached_property
    def provenance(self) -> Provenance:
        settings = values_of(*self.methods)
        # A state holds only the speech, and means another model without its prior.
        if self.prior_files.hyperparameters:
            settings["hyperparameters"] = str(Path(self.prior_files.hyperparameters).resolve())
        if any(method.uses_cohort for method in self.methods):
            settings["cohort"] = self.context.cohort.digest if self.context.cohort else "none"
        features = features_of(self.system.front_end)
        return Provenance(
            self.system.fingerprint, self.chain.name, settings, features, self._prior_stamps
        )

    def quasi_bayes_place(self, needed_by: str) -> int:
        """Where `qb` stands in the chain."""
        for place, method in enumerate(self.methods):
            if method.has_hyperparameters:
                return place
        raise UsageError(
            needed_by, "only the method qb has hyperparameters.", "Use --method qb, or fmllr+qb."
        )

    def write_hyperparameters(self, state: SpeakerState, path: Path) -> None:
        """Those of `qb`, for the frames as it sees them: after any transform that comes
        before it.
        """
        from qbkaldi.formats.stored.hyperparameters import write_hyperparameters

        place = self.quasi_bayes_place(str(path))
        upstream = self.chain.unadapted
        for method, part in zip(
            self.methods[:place], state.parts if state.n_utterances else (), strict=False
        ):
            upstream = method.adapt(part, upstream, self.context)
        belief = self.methods[place].posterior(state.parts[place], upstream, self.context)  # type: ignore[attr-defined]
        write_hyperparameters(belief, upstream.model, path)

    def read_state(self, path: Path, inner: Stored | None = None) -> SpeakerState:
        """Of that file, or an `inner` one of it.

        Settings that differ from those of its making are announced, once.
        """
        state = read_state(path, self.chain.start(), self.provenance, inner)
        made = read_provenance(path, inner)
        problems = [other_analysis(made.features, self.provenance.features)]
        for key, stamp in made.files.items():
            if self.provenance.files.get(key, stamp) != stamp:
                problems.append(
                    f"was made with another file as {option(key)}, and goes on with this one."
                )
        for problem in problems:
            if problem and problem not in self._announced:
                self._announced.add(problem)
                _log.warning("%s %s", path, problem)
        for key, before in made.settings.items():
            now = self.provenance.settings.get(key, "none" if key == "hyperparameters" else before)
            if now != before and key not in self._announced:
                self._announced.add(key)
                _log.warning(
                    "%s was made with %s %s, and goes on with %s.", path, option(key), before, now
                )
        return state
