"""Accumulating statistics, summing them and estimating from them, with any chain of methods.

Statistics are a `SpeakerState` whose parts are sums of what each method's `collect` gives, and
whose digests are not padded. They name their origin, so only the first command of a pipe needs the
method and its settings.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import groupby
from operator import add
from pathlib import Path

import numpy as np

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.formats.kaldi.tables import GMMS, MATRIX, TableWriter, read_table
from qbkaldi.formats.stored.states import flattened, restored
from qbkaldi.formats.stored.statistics import STATISTICS, Origin, StoredStatistics
from qbkaldi.methods.batches import in_batches, speech_of
from qbkaldi.methods.chain import Chain
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.corpus import Utterance, content_digest
from qbkaldi.model.errors import InputError, UnusableUtterance, UsageError
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.speaker import SpeakerState, Trace
from qbkaldi.model.transforms import identity
from qbkaldi.stages.origins import set_up
from qbkaldi.stages.pipes.tally import Tally
from qbkaldi.stages.setup import Setup

_log = logging.getLogger(__name__)


def accumulate(
    origin: Origin,
    features: str,
    posteriors: str,
    wspecifier: str,
    *,
    speaker_of: Mapping[str, str] | None = None,
    previous: str | None = None,
    supervised: bool = True,
) -> Tally:
    """Write an entry for each run of a speaker's utterances, or without `speaker_of` for each
    utterance.

    `previous` names statistics of an earlier pass. Their estimate shares the frames out among the
    Gaussians.
    """
    setup = set_up(origin, lone_models=True)
    chain = setup.chain
    origin = replace(origin, settings=setup.settings)
    if stepwise := [method.name for method in chain.methods if method.one_utterance_at_a_time]:
        problem = f"{stepwise[0]} updates after each utterance, so it has no statistics that add."
        raise UsageError("--method", problem, "Use `qbkaldi adapt`.")
    if len(chain.methods) > 1 and previous is None:
        _log.info(
            "Later methods of %s see no earlier one's estimate yet; "
            "run a second pass with --previous.",
            chain.name,
        )
    if not setup.system.phones.silence:
        _log.warning("without --lang no phone is known to be silence, so silence counts as speech.")

    earlier = {}
    if previous is not None:
        earlier = _summed(_Entries(lambda _: origin, setup), [previous])
    labels = Alignments(posteriors, setup.system.model, speaker_of, setup.search.acoustic_scale)
    tally = Tally()
    utterances = _labelled(read_table(features, MATRIX), labels, speaker_of, chain, tally)

    def key_of(utterance: Utterance) -> str:
        return speaker_of[utterance.id] if speaker_of else utterance.id

    with TableWriter(wspecifier, STATISTICS) as table:
        for key, own in groupby(utterances, key_of):
            if previous is not None and key not in earlier:
                tally.warn(f"{key} is not in {previous}; the unadapted model stands in.")
            if key in earlier:
                steps = _estimates(chain, earlier[key])
            else:
                steps = [chain.unadapted] * (len(chain.methods) + 1)
            judge = chain.likelihoods(steps[-1])
            parts = (
                _collected(chain, batch, steps[:-1], judge, supervised) for batch in in_batches(own)
            )
            total = reduce(lambda first, second: _added(first, second, features), parts)
            table.write(
                key, StoredStatistics(origin, setup.system.fingerprint, dict(flattened(total)))
            )
            tally.written += 1
        if not tally.written:
            raise InputError(
                features, "no utterance could be used.", "Check that the tables have the same keys."
            )
    return tally


def sum_statistics(wspecifier: str, rspecifiers: Sequence[str]) -> Tally:
    """Add up the entries of each key, and write them in Kaldi's sorted order."""
    entries = _Entries(lambda origin: origin)
    totals = _summed(entries, rspecifiers)
    with TableWriter(wspecifier, STATISTICS) as table:
        for key in sorted(totals, key=encode):
            table.write(key, replace(entries.first, arrays=dict(flattened(totals[key]))))
    return Tally(len(totals))


def estimate(
    rspecifier: str, transforms: str, models: str, adjust: Callable[[Origin], Origin]
) -> Tally:
    """Write each key's matrix (the identity where there is none) and Gaussians.

    An empty wspecifier is left out.

    `adjust` changes what the statistics say of their origin: the model's place, the settings.
    """
    if not transforms and not models:
        raise UsageError("TRANSFORMS and MODELS", "are both empty, so nothing would be written.")
    if transforms == models and not transforms.endswith("/dev/null"):
        raise UsageError(
            "TRANSFORMS and MODELS", f"are both {models}, so one would be lost.", "Name two tables."
        )

    entries = _Entries(adjust)
    tally = Tally()
    seen: set[str] = set()
    with ExitStack() as stack:
        matrices = None
        if transforms:
            matrices = stack.enter_context(TableWriter(transforms, MATRIX))
        gaussians = None
        if models:
            gaussians = stack.enter_context(TableWriter(models, GMMS))

        for key, stats in entries.read(rspecifier):
            if key in seen:
                raise InputError(
                    rspecifier, f"holds {key} twice.", "Pass it through `qbkaldi sum-stats` first."
                )
            seen.add(key)
            adaptation = _estimates(entries.setup.chain, stats)[-1]
            for fallback in adaptation.fallbacks:
                tally.warn(f"{key}: {fallback}.")
            _check_nothing_is_lost(adaptation, entries.setup, bool(transforms), bool(models))
            if matrices:
                matrices.write(key, _matrix_of(adaptation))
            if gaussians:
                gaussians.write(key, adaptation.model.mixtures)
    return replace(tally, written=len(seen))


@dataclass
class _Entries:
    """Reads statistics that all belong to one model and chain: those of `given`, or else of the
    first entry.
    """

    adjust: Callable[[Origin], Origin]
    given: Setup | None = None
    first: StoredStatistics = field(init=False)

    @cached_property
    def setup(self) -> Setup:
        return self.given or set_up(self.adjust(self.first.origin), lone_models=True)

    def read(self, rspecifier: str) -> Iterator[tuple[str, SpeakerState]]:
        key = None
        for key, stored in read_table(rspecifier, STATISTICS):
            if not hasattr(self, "first"):
                self.first = stored
            where = f"{rspecifier} ({key})"
            self._check(stored, where)
            yield key, restored(self.setup.chain.start(), stored.arrays, Path(where))
        if key is None:
            raise InputError(
                rspecifier, "holds no statistics.", "See whether the command that makes it failed."
            )

    def _check(self, stored: StoredStatistics, where: str) -> None:
        system = self.setup.system
        ours = stored.origin
        first = self.first.origin
        if stored.model != system.fingerprint:
            raise InputError(
                where,
                f"was made from another model than {system.source}.",
                "Use one model throughout.",
            )
        if ours.method != self.adjust(first).method:
            problem = f"was made by the method {ours.method}, not {self.setup.chain.name}."
            raise InputError(where, problem, "Use one method throughout.")
        # Statistics of an earlier release do not know the settings that came later.
        if differing := [
            key for key, value in ours.settings.items() if first.settings.get(key, value) != value
        ]:
            problem = (
                f"was made with another {differing[0].replace('_', '-')} than the "
                "statistics before it."
            )
            raise InputError(where, problem, "Give every job the same options.")


def _summed(entries: _Entries, rspecifiers: Sequence[str]) -> dict[str, SpeakerState]:
    totals: dict[str, SpeakerState] = {}
    for rspecifier in rspecifiers:
        for key, stats in entries.read(rspecifier):
            if key in totals:
                stats = _added(totals[key], stats, f"{rspecifier} ({key})")
            totals[key] = stats
    return totals


def _added(first: SpeakerState, second: SpeakerState, where: str) -> SpeakerState:
    """Frames come from a pipe, which may transform them otherwise each time, so an utterance's name
    counts too.
    """
    digests = np.concatenate([first.digests, second.digests])
    contents = np.concatenate([first.contents, second.contents])
    known = contents[contents[:, 0] != 0, 0]
    if len(np.unique(digests)) < len(digests) or len(np.unique(known)) < len(known):
        raise InputError(
            where, "counts an utterance a second time.", "Give each utterance only once."
        )
    order = np.argsort(digests)
    parts = tuple(map(add, first.parts, second.parts))
    return SpeakerState(
        parts, len(digests), first.n_frames + second.n_frames, digests[order], contents[order]
    )


def _labelled(
    features: Iterable[tuple[str, Floats]],
    labels: Mapping[str, Posteriors],
    speaker_of: Mapping[str, str] | None,
    chain: Chain,
    tally: Tally,
) -> Iterator[Utterance]:
    judge = chain.likelihoods(chain.unadapted)
    seen: set[str] = set()
    first_names: dict[tuple[str, int], str] = {}  # by speaker and content
    for name, frames in features:
        if name in seen:
            raise InputError(
                name, "comes a second time among the features.", "Give each utterance only once."
            )
        seen.add(name)
        try:
            if speaker_of is not None and name not in speaker_of:
                raise UnusableUtterance(name, "it is not in --spk2utt.")
            if name not in labels:
                raise UnusableUtterance(name, "it has no posteriors.")
            utterance = Utterance(
                name, np.ascontiguousarray(frames, np.float32), posteriors=labels[name]
            )
            # Checks the frames, and the posteriors against them.
            chain.labeller.label(utterance, judge)
            speaker = speaker_of[name] if speaker_of else name
            first = first_names.setdefault((speaker, content_digest(frames)), name)
            if first != name:
                raise UnusableUtterance(name, f"it is the same speech as {first}.")
            yield utterance
        except UnusableUtterance as reason:
            tally.warn(f"skipped {reason.where}: {reason.problem}")


def _collected(
    chain: Chain,
    batch: Sequence[Utterance],
    upstreams: Sequence[Adaptation],
    judge: Likelihoods,
    supervised: bool,
) -> SpeakerState:
    context = chain.context
    speech = speech_of(batch, judge, context, supervised)
    parts = (
        method.collect(speech, upstream, context)
        for method, upstream in zip(chain.methods, upstreams, strict=True)
    )
    traces = [Trace.of(each) for each in batch]
    digests = np.array([trace.name for trace in traces], np.int64)
    contents = np.array([(trace.raw, trace.frames) for trace in traces], np.int64)
    return SpeakerState(tuple(parts), len(batch), len(speech.frames), digests, contents)


def _estimates(chain: Chain, stats: SpeakerState) -> list[Adaptation]:
    """The unadapted model, and then what each method makes of the one before."""
    steps = [chain.unadapted]
    for method, part in zip(chain.methods, stats.parts, strict=True):
        state = method.kept(method.fold(method.start(chain.context), part))
        steps.append(method.adapt(state, steps[-1], chain.context))
    return steps


def _check_nothing_is_lost(
    adaptation: Adaptation, setup: Setup, transforms: bool, models: bool
) -> None:
    """Half of an adaptation is no adaptation, so an output that the method needs may
    not be left out.
    """
    name = setup.chain.name
    system = setup.system
    if adaptation.transform is not None and not transforms:
        raise UsageError(
            "TRANSFORMS", f"is empty, but {name} transforms the frames.", "Give a wspecifier."
        )
    if (
        adaptation.model is not system.model
        and adaptation.model is not system.unadapted
        and not models
    ):
        raise UsageError(
            "MODELS", f"is not given, but {name} changes the model.", "Give a wspecifier."
        )


def _matrix_of(adaptation: Adaptation) -> Floats:
    transform = adaptation.transform
    if transform is None:
        return identity(adaptation.model.dim).astype(np.float32)
    if len(transform.matrices) > 1:
        cure = "Use one class, or `qbkaldi adapt`, which writes Kaldi's regression-tree archive."
        raise UsageError(
            "TRANSFORMS",
            "can hold one matrix for each key, not one for each regression class.",
            cure,
        )
    return transform.matrix.astype(np.float32)
