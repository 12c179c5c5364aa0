"""Aligning a speaker's utterances, and the account of what happened to them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from qbkaldi.engine.labelling import Labeller, check_frames
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.disk.files import write_text
from qbkaldi.methods.batches import in_batches
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.segmentation import AlignedUtterance
from qbkaldi.stages.adaptation.report import SpeakerReport
from qbkaldi.stages.mismatches import Mismatch, mismatches_of
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.supervision import readable


@dataclass
class AlignSummary:
    aligned: int = 0
    skipped: list[UnusableUtterance] = field(default_factory=list)
    fallbacks: list[str] = field(default_factory=list)
    unknown_words: Counter[str] = field(default_factory=Counter)
    gaps: list[Mismatch] = field(default_factory=list)
    doubtful: int = 0  # of the aligned; utterances.csv names them
    # What was done about unknown words, unless they were taken for noise.
    remedies: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, reports: Sequence[SpeakerReport]) -> "AlignSummary":
        summary = cls()
        for report in reports:
            summary.aligned += report.utterances
            summary.skipped += [UnusableUtterance(**skip) for skip in report.skipped]
            summary.fallbacks += report.fallbacks
            summary.gaps += [Mismatch(*gap) for gap in report.details["gaps"]]
            summary.unknown_words.update(report.unknown_words)
        return summary

    def report(self, speaker: str) -> SpeakerReport:
        """Only what `of` reads back."""
        return SpeakerReport(
            speaker,
            adapted=False,
            utterances=self.aligned,
            seconds=0,
            total_seconds=0,
            skipped=[
                {"where": skip.where, "problem": skip.problem, "cure": skip.cure}
                for skip in self.skipped
            ],
            fallbacks=self.fallbacks,
            unknown_words=dict(self.unknown_words),
            details={"gaps": self.gaps},
        )

    def warnings(self) -> list[list[str]]:
        skipped = [f"skipped {skip.where}: {skip.problem}" for skip in self.skipped]
        gaps = [gap.warning() for gap in self.gaps]
        return [skipped, self.fallbacks, gaps, self.unknown_word_warnings()]

    def unknown_word_warnings(self) -> list[str]:
        lines = []
        for word, count in self.unknown_words.most_common():
            times = "once" if count == 1 else f"{count} times"
            remedy = self.remedies.get(word, "it is aligned as noise")
            lines.append(f"{word!r} is not in the lexicon ({times}); {remedy}.")
        return lines

    def write_warnings(self, out: Path) -> None:
        write_text(
            out / "warnings.txt",
            "".join(f"{line}\n" for lines in self.warnings() for line in lines),
        )


def aligned_batch(
    setup: Setup,
    speaker: str,
    batch: Sequence[Utterance],
    adaptation: Adaptation | None,
    summary: AlignSummary,
) -> Iterator[tuple[Utterance, AlignedUtterance]]:
    if adaptation:
        likelihoods = setup.chain.likelihoods(adaptation)
        summary.fallbacks += [f"{speaker}: {fallback}." for fallback in adaptation.fallbacks]
    else:
        likelihoods = setup.context.cached(
            "unadapted likelihoods", lambda: Likelihoods(setup.system.unadapted)
        )
    guessed = setup.system.lexicon.guessed if setup.system.lexicon else {}
    for utterance, aligned in _aligned(
        batch, speaker, setup.labeller, likelihoods, summary.skipped
    ):
        summary.gaps += mismatches_of(aligned)
        summary.aligned += 1
        summary.unknown_words.update(setup.labeller.compiler.unknown_words(aligned.transcript))
        summary.unknown_words.update(word for word in aligned.transcript if word in guessed)
        yield utterance, aligned


def _aligned(
    batch: Sequence[Utterance],
    speaker: str,
    labeller: Labeller,
    likelihoods: Likelihoods,
    skipped: list[UnusableUtterance],
) -> Iterator[tuple[Utterance, AlignedUtterance]]:
    """Each step is done for a group at once, since a search empties the processor's caches."""
    for group in in_batches(readable(batch, skipped)):
        labeller.compile_ahead(group)
        pairs = []
        for each in group:
            try:
                pairs.append((each, aligned_utterance(each, speaker, labeller, likelihoods)))
            except UnusableUtterance as reason:
                skipped.append(reason)
        yield from pairs


def aligned_utterance(
    utterance: Utterance, speaker: str, labeller: Labeller, likelihoods: Likelihoods
) -> AlignedUtterance:
    check_frames(utterance, likelihoods.model.dim)
    path = labeller.align(utterance, likelihoods)
    return AlignedUtterance(
        utterance.id,
        speaker,
        path.labels,
        utterance.words or (),
        path.word_frames,
        labeller.system,
        path.gaps,
    )
