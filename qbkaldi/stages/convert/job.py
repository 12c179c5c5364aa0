"""What the parts of one conversion share."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.htk.acoustic import Origin
from qbkaldi.formats.htk.system import HtkFormat
from qbkaldi.formats.lexicon.dictionary import read_dictionary
from qbkaldi.formats.lexicon.phones import pause_of
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.model.allophones import Allophones, tabulate
from qbkaldi.model.context import DecisionTree
from qbkaldi.model.errors import UsageError
from qbkaldi.model.lexicon import Pronunciation
from qbkaldi.model.settings import Settings, setting
from qbkaldi.model.system import System
from qbkaldi.stages.convert.check import Comparison
from qbkaldi.stages.convert.kaldi_tree import layouts, seen_through
from qbkaldi.stages.convert.sources import Inputs


@dataclass(frozen=True, kw_only=True)
class ConvertSettings(Settings):
    approximate: bool = setting(
        False, "accept the stated approximations where the target cannot hold a model exactly"
    )
    back_off: bool = setting(
        False,
        "give contexts without a model that of a similar context; always on from HTK to Kaldi",
    )
    all_contexts: bool = setting(
        False, "for HTK, also list the triphones that word positions rule out"
    )


@dataclass
class Report:
    written: list[str] = field(default_factory=list)
    comparison: Comparison | None = None
    changes: list[str] = field(default_factory=list)  # that leave every likelihood as it was
    approximations: list[str] = field(default_factory=list)
    # To the source, before it was converted and compared.
    repairs: list[str] = field(default_factory=list)
    features: str = ""  # what the model needs

    @property
    def exact(self) -> bool:
        return not self.approximations and not (self.comparison and self.comparison.n_different)

    def text(self) -> str:
        lines = [f"Wrote {item}." for item in self.written]
        if self.comparison:
            verdict = "exact" if self.exact else "NOT exact"
            lines.append(f"The conversion is {verdict}: {_measured(self.comparison)}.")
        sections = {
            "Repaired first": self.repairs,
            "Approximated": self.approximations,
            "Changed": self.changes,
        }
        for title, items in sections.items():
            if items:
                lines.append(f"{title}:")
                lines += [f"  - {item}" for item in items]
        if self.features:
            lines.append(f"Features: {self.features}")
        return "\n".join(lines) + "\n"


def _measured(check: Comparison) -> str:
    if not check.n_different:
        return (
            f"forward log-likelihoods agree within {check.largest:.1e} in "
            f"{check.n_contexts:,} contexts"
        )
    size = "" if check.largest == float("inf") else f" by up to {check.largest:.2g}"
    where = f"{check.n_different:,} of {check.n_contexts:,} contexts ({', '.join(check.examples)})"
    return f"forward log-likelihoods differ{size} in {where}"


@dataclass(frozen=True, eq=False)
class Job:
    inputs: Inputs
    source: System | None
    settings: ConvertSettings
    htk: HtkFormat
    speech: SpeechSettings
    work: Path  # where to write
    out: Path  # what `work` will be called
    report: Report = field(default_factory=Report)

    def system(self, needed_by: Path | str = "convert") -> System:
        if self.source is None:
            raise UsageError(
                needed_by,
                "can be converted only together with its system.",
                "Add the models to the sources.",
            )
        return self.source

    @property
    def origin(self) -> Origin | None:
        """The files' own content, if the system is HTK's."""
        if not self.source:
            return None
        return self.source.model.metadata.get("htk")

    @cached_property
    def table(self) -> Allophones:
        tree = self.system().model.context
        if isinstance(tree, DecisionTree) and (pauses := seen_through(tree)):
            table = tabulate(self.system(), layouts(tree.width, pauses)[0])
            return replace(table, transparent=pauses)
        return tabulate(self.system())

    @cached_property
    def dictionary(self) -> list[Pronunciation]:
        path = self.inputs.one("dictionary")
        return read_dictionary(path) if path else []

    @cached_property
    def edges(self) -> tuple[int, int] | None:
        """The phones that start and end an utterance in HTK."""
        return self.htk.edge_silences(self.system().phones)

    def pause(self) -> int | None:
        """The phone that may stand between words, in a system that is not HTK's."""
        system = self.system()
        if system.lexicon:
            return system.lexicon.optional_silence
        if system.phones.silence and self.htk.silence == "auto":
            return pause_of(system.phones)
        return self.edges[0] if self.edges else None

    def covered(self, back_off: bool) -> Allophones:
        """The table, with its gaps filled if asked.

        They are listed in `missing_contexts.txt` either way.
        """
        table = self.table
        name = table.phones.names.get
        rows = [
            f"{name(left, '<edge>')} {name(phone)} {name(right, '<edge>')}\n"
            for phone, cells in table.gaps().items()
            for left, right in cells.tolist()
        ]
        if rows:
            write_text(self.work / "missing_contexts.txt", "".join(rows))
            if back_off:
                fate = "take the commonest model with the same left, or else right, neighbour"
            else:
                fate = "still have none, so graphs cannot use them (see --back-off)"
            self.report.changes.append(
                f"{len(rows):,} contexts without a model {fate}. missing_contexts.txt lists them."
            )
        return table.backed_off() if back_off else table
