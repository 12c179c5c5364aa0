"""The `cuts` stage: adapted features and alignments, back into a Lhotse CutSet."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import passing_folder
from qbkaldi.formats.disk.folders import output_folder
from qbkaldi.formats.lhotse.export import MANIFEST, CutWriter
from qbkaldi.formats.lhotse.manifests import import_lhotse, lhotse_errors
from qbkaldi.formats.speech.cuts import CutListing
from qbkaldi.methods.fit.screen import FitSettings, Screen
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
from qbkaldi.model.fit import DOUBTFUL
from qbkaldi.model.transforms import apply
from qbkaldi.stages.alignment.summary import AlignSummary, aligned_batch
from qbkaldi.stages.inputs.corpus import FrontEndCorpus
from qbkaldi.stages.options import AnyPath, Options
from qbkaldi.stages.progress import announce, progress
from qbkaldi.stages.screening import screened_speaker
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.supervision import Supervision

DEFAULT_METHOD = "fmllr"
_log = logging.getLogger(__name__)


def adapt_cuts(
    cuts: Any,
    lang: AnyPath,
    source: AnyPath,
    out: AnyPath,
    *,
    method: str | None = DEFAULT_METHOD,
    cohort: AnyPath | None = None,
    graph: AnyPath | None = None,
    **options: Any,
) -> Any:
    """Do what `qbkaldi cuts` does, and return the new `CutSet`.

    `cuts` is a `CutSet`, or the path of a manifest.

    With a `graph`, the speech is recognised: no transcript is read, and no alignment is written.
    """
    if graph and not method:
        raise UsageError(
            "--graph",
            "has no effect without a method.",
            "Leave out one of --graph and --method none.",
        )
    lhotse = import_lhotse("adapt_cuts")
    cohort = Path(cohort) if cohort else None
    graph = Path(graph) if graph else None
    given = Options(options)
    fit_settings = given.build(FitSettings)
    setup = Setup(Path(source), Path(lang), given, method or (), cohort=cohort, graph=graph)

    with passing_folder() as scratch:
        if isinstance(cuts, str | os.PathLike):
            path = Path(cuts)
        else:
            path = _saved(cuts, Path(scratch, "cuts.jsonl"))
        corpus = setup.open_corpus(path)
        if not isinstance(corpus, FrontEndCorpus) or not isinstance(corpus.listing, CutListing):
            raise InputError(
                path,
                "is not a cut manifest.",
                "Make one with `lhotse kaldi import`, or use `align`.",
            )
        inputs = [path, Path(lang), Path(source), *filter(None, (cohort, graph))]
        with output_folder(Path(out), inputs=inputs) as work:
            writer = CutWriter(work, Path(out), setup.system.frame_seconds)
            summary = AlignSummary()
            screen = Screen(setup.labeller, fit_settings)
            _write_cuts(setup, screen, corpus, corpus.listing, writer, summary)
            if not len(writer) or (setup.methods and not summary.aligned):
                first = summary.skipped[0]
                raise InputError(
                    path, f"no utterance could be used: {first.where}: {first.problem}", first.cure
                )
            writer.finish(corpus.listing.parts)
            summary.write_warnings(work)

    for lines in summary.warnings():
        announce(lines, os.path.join(out, "warnings.txt"))
    done = "recognised" if graph else "aligned"
    _log.info(
        "Wrote %d of %d cuts; %d are %s.",
        len(writer),
        len(corpus.listing.speaker_of),
        summary.aligned,
        done,
    )
    return lhotse.load_manifest(Path(out, MANIFEST).resolve())


def _saved(cuts: Any, path: Path) -> Path:
    with lhotse_errors(
        "cuts", "write them as a manifest", "Give a CutSet whose audio and features are in files."
    ):
        cuts.to_file(path)
    return path


def _write_cuts(
    setup: Setup,
    screen: Screen,
    corpus: FrontEndCorpus,
    cuts: CutListing,
    writer: CutWriter,
    summary: AlignSummary,
) -> None:
    """An utterance that cannot be aligned still gets its features."""
    recognises = setup.labeller.graph is not None
    supervision = Supervision(corpus, transcripts=not recognises)
    untransformed = 0
    with progress(len(corpus.speakers), "speaker") as advance:
        for speaker, names in corpus.speakers.items():
            to_hear = names if setup.methods or cuts.has_text else ()
            heard = screened_speaker(screen, supervision, to_hear)
            batch = heard.utterances
            summary.fallbacks += [
                f"doubtful {fit.utterance}: {fit.reason}"
                for fit in heard.fits
                if fit.verdict == DOUBTFUL
            ]

            adaptation: Adaptation | None
            if recognises:
                adaptation = _adapted_by_recognising(setup, speaker, heard.usable, summary)
                aligned = {}
            else:
                adaptation = setup.adapted_afresh(heard.usable)
                aligned = {
                    each.id: each
                    for _, each in aligned_batch(setup, speaker, batch, adaptation, summary)
                }

            matrix = _matrix(adaptation)
            if adaptation is not None and matrix is None:
                untransformed += 1
            for name in names:
                try:
                    frames = corpus.frames(name)
                except UnusableUtterance as reason:
                    if not len(batch):  # else aligning has counted it
                        summary.skipped.append(reason)
                    continue
                if matrix is not None:
                    frames = apply(matrix, frames)
                writer.add(name, cuts.parts[name], frames, aligned.get(name))
            advance(1)
    if untransformed:
        _log.warning(
            "%d speakers got no feature transform, so their features are unadapted.", untransformed
        )


def _adapted_by_recognising(
    setup: Setup, speaker: str, batch: Sequence[Utterance], summary: AlignSummary
) -> Adaptation:
    update = setup.chain.update(setup.chain.start(), batch)
    summary.aligned += update.state.n_utterances
    summary.skipped += update.skipped
    summary.fallbacks += [f"{speaker}: {fallback}." for fallback in update.adaptation.fallbacks]
    return update.adaptation


def _matrix(adaptation: Adaptation | None) -> Floats | None:
    if adaptation is None or adaptation.transform is None:
        return None
    if len(adaptation.transform.matrices) > 1:
        raise UsageError(
            "--method",
            "gives a transform for each regression class.",
            "Features can take only one.",
        )
    return adaptation.transform.matrix
