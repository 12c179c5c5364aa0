"""Grows an HMnet from the alignments of another system."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.engine.labelling import check_frames
from qbkaldi.formats.analyses.folders import write_analysis
from qbkaldi.formats.base import SystemFormat
from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.disk.folders import output_folder
from qbkaldi.formats.hmnet.export import NETWORK
from qbkaldi.formats.hmnet.writer import write_network
from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.methods.sss.branch import Tokens
from qbkaldi.methods.sss.growth import Growth, GrowthSettings, grow
from qbkaldi.model.alignment import split_into_phones
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
from qbkaldi.model.hmnet import EDGE
from qbkaldi.model.lexicon import PhoneSet, without_position
from qbkaldi.model.system import System
from qbkaldi.stages.inputs.opening import open_corpus
from qbkaldi.stages.plugins import format_of
from qbkaldi.stages.progress import announce, progress
from qbkaldi.stages.supervision import Supervision

_log = logging.getLogger(__name__)


def grow_hmnet(
    data: Path,
    lang: Path,
    source: Path,
    out: Path,
    settings: GrowthSettings,
    ali: Path | None = None,
) -> Growth:
    """Write `out/final.hmnet`. The alignments are in `ali`, or else in `source`."""
    kind = format_of(source)()
    ali = ali or source
    system = kind.read_system(source, lang)
    phones, bases = _base_phones(system.phones)
    if settings.states < len(phones.names):
        raise UsageError(
            "--states", f"got {settings.states}; the {len(phones.names)} phones need one each."
        )

    with output_folder(out, inputs=[data, lang, source, ali]) as work:
        skipped: list[str] = []
        tokens = _tokens(_aligned(kind, system, data, ali, skipped), system, bases)
        if not any(len(own.frames) for own in tokens.values()):
            raise InputError(
                data, f"no utterance can be used; {skipped[0]}", "Give the data that was aligned."
            )
        with progress(settings.states - len(phones.names), "split") as advance:
            growth = grow(tokens, phones, settings, advance)
        net = replace(
            growth.net, pipeline=system.front_end.own_pipeline, frame_seconds=system.frame_seconds
        )
        write_network(net, work / NETWORK)
        write_analysis(system.front_end, work)
        if skipped:
            write_text(work / "skipped.txt", "\n".join(skipped) + "\n")

    announce(skipped, str(out / "skipped.txt"))
    if unheard := [phones.names[phone] for phone, own in tokens.items() if not len(own.frames)]:
        _log.warning(
            "%s never occur; each has one state with the Gaussian of all speech.",
            ", ".join(unheard),
        )
    if len(net.states) < settings.states:
        _log.warning(
            "the speech is enough for only %d states; see --fewest-frames.", len(net.states)
        )
    return growth._replace(net=net)


def _base_phones(phones: PhoneSet) -> tuple[PhoneSet, dict[int, int]]:
    """The phones without word positions, and which of them each of `phones` is."""
    ids: dict[str, int] = {}
    bases = {}
    for phone, name in sorted(phones.names.items()):
        bases[phone] = ids.setdefault(without_position(name), len(ids) + 1)
    names = {base: name for name, base in ids.items()}
    silence = frozenset(bases[phone] for phone in phones.silence)
    return PhoneSet(names, silence), bases


def _aligned(
    kind: SystemFormat, system: System, data: Path, ali: Path, skipped: list[str]
) -> Iterator[tuple[Floats, Ints]]:
    """Each usable utterance's frames and labels. The others are added to `skipped`."""
    corpus = open_corpus(data, system, form=kind)
    names = [name for own in corpus.speakers.values() for name in own]
    supervision = Supervision(corpus, posteriors=Alignments(ali, system.model, names))
    for name in names:
        try:
            utterance = supervision.utterance(name)
            check_frames(utterance, system.model.dim)
            labels = utterance.posteriors
            n_frames = len(utterance.frames)
            if labels is None or not np.array_equal(labels.frames, np.arange(n_frames)):
                raise UnusableUtterance(
                    name, f"its alignment does not have one label for each of {n_frames} frames."
                )
            yield utterance.frames, labels.ids
        except UnusableUtterance as reason:
            skipped.append(f"{reason.where}: {reason.problem}")


def _tokens(
    aligned: Iterator[tuple[Floats, Ints]], system: System, bases: dict[int, int]
) -> dict[int, Tokens]:
    found: dict[int, list[tuple[Floats, int, int]]] = {base: [] for base in bases.values()}
    for frames, labels in aligned:
        spans = split_into_phones(system.model.hmms, labels)
        row = [EDGE, *(bases[span.phone] for span in spans), EDGE]
        for span, left, centre, right in zip(spans, row, row[1:], row[2:], strict=False):
            found[centre].append((frames[span.start : span.end], left, right))

    empty = np.zeros((0, system.model.dim), np.float32)
    tokens = {}
    for phone, own in found.items():
        tokens[phone] = Tokens(
            frames=np.concatenate([empty, *(frames for frames, _, _ in own)]),
            lengths=np.array([len(frames) for frames, _, _ in own], int),
            left=np.array([left for _, left, _ in own], int),
            right=np.array([right for _, _, right in own], int),
        )
    return tokens
