"""The program of Rtischev, Huo & Singer 1996, section 2: an HMnet and its hyperparameters in, and
both out.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from qbkaldi.engine.labelling import Labeller, SearchSettings
from qbkaldi.formats.disk.files import replace_on_success
from qbkaldi.formats.hmnet.reader import read_network
from qbkaldi.formats.hmnet.speech import read_speech
from qbkaldi.formats.hmnet.system import HmnetFormat, network_file
from qbkaldi.formats.hmnet.writer import write_network
from qbkaldi.formats.lexicon.fitting import phone_lexicon
from qbkaldi.formats.stored.hyperparameters import encoded, read_hyperparameters
from qbkaldi.methods.base import Context
from qbkaldi.methods.chain import Chain, Update
from qbkaldi.methods.quasi_bayes import QuasiBayes
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import InputError, UsageError
from qbkaldi.model.hmnet import Hmnet
from qbkaldi.model.hmnet_system import network_of
from qbkaldi.model.hyperparameters import Hyperparameters
from qbkaldi.model.system import System

STDIN = "standard input"
SEARCH = SearchSettings(
    acoustic_scale=1.0, self_loop_scale=1.0, beam=200.0, retry_beam=2000.0, lattice_beam=20.0
)
"""The report's posteriors are the model's own, without Kaldi's scales."""

_FLOOR = 0.01  # of the mean variance, for a network that names no floor
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Request:
    network_in: Path
    hyperparameters_in: Path | None
    network_out: Path
    hyperparameters_out: Path
    method: QuasiBayes
    refresh: float = 1.0
    comment: str | None = None
    lang: Path | None = None  # makes the labels words
    batch_size: int = 0
    back_off: bool = False
    verbose: bool = False


def qbadapt(request: Request, stream: Iterable[bytes]) -> None:
    """Each update starts from nothing but the network and the hyperparameters, exactly
    as a new run would.
    """
    if request.network_out.resolve() == request.hyperparameters_out.resolve():
        raise UsageError("-of and -oh", "name the same file.", "Give each its own.")
    system = _system(request)
    belief = None
    if path := request.hyperparameters_in:
        belief = read_hyperparameters(path, system.model)

    refresh = request.refresh
    n_used = 0
    labeller = Labeller(system, SEARCH)
    for batch in _batches(read_speech(stream, STDIN, system.model.dim), request.batch_size):
        _check_phones(batch, system, request)
        chain = Chain([request.method], Context(system, hyperparameters=belief), labeller)
        state = chain.refreshed(chain.start(), refresh)
        update = chain.update(state, batch, measure=request.verbose)
        _announce(update, request.verbose)
        if update.state.n_utterances:
            system, belief = _outcome(request.method, chain, update)
            refresh = 1.0
            n_used += update.state.n_utterances
    if belief is None or not n_used:
        raise InputError(STDIN, "holds no utterance that can be used, so nothing was written.")

    net = network_of(system.model)
    if request.comment is not None:
        net = replace(net, comment=request.comment)
    with replace_on_success(request.hyperparameters_out) as file:
        file.write(encoded(belief, system.model))
        file.flush()
        write_network(net, request.network_out)


def _system(request: Request) -> System:
    path = network_file(request.network_in) or request.network_in
    net = _with_floor(read_network(path))
    system = HmnetFormat(back_off=request.back_off).system_of(net, str(path), request.lang)
    if request.lang:
        return system
    return replace(system, lexicon=phone_lexicon(system.phones))


def _with_floor(net: Hmnet) -> Hmnet:
    """A floor that is stored in the network does not sink from run to run."""
    if net.variance_floor is not None:
        return net
    variances = net.mixtures.variances
    floor = np.minimum(_FLOOR * variances.mean(axis=0), variances.min(axis=0))
    return replace(net, variance_floor=floor)


def _batches(utterances: Iterator[Utterance], size: int) -> Iterator[list[Utterance]]:
    while batch := list(islice(utterances, size or None)):
        yield batch


def _check_phones(batch: Sequence[Utterance], system: System, request: Request) -> None:
    if request.lang:  # the labels are words
        return
    for utterance in batch:
        if unknown := [label for label in utterance.words or () if label not in system.phones.ids]:
            problem = f"the label {unknown[0]!r} is not a phone of {system.source}."
            raise InputError(
                f"{STDIN} ({utterance.id})", problem, "If the labels are words, give --lang."
            )


def _outcome(method: QuasiBayes, chain: Chain, update: Update) -> tuple[System, Hyperparameters]:
    """The belief takes the floored variances, so that the floors do not bite again in an update
    without frames.
    """
    belief = method.posterior(update.state.parts[0], chain.unadapted, chain.context)
    model = update.adaptation.model
    belief = replace(belief, variances=model.mixtures.variances)
    return replace(chain.context.system, model=model), belief


def _announce(update: Update, verbose: bool) -> None:
    state = update.state
    for reason in update.skipped:
        _log.warning("%s is skipped: %s", reason.where, reason.problem)
    if update.adaptation.fallbacks:
        _log.warning(
            "some variances would fall to less than a tenth in one update, and are held there."
        )
    if verbose or update.skipped:
        if update.gain:
            gain = f" The log-likelihood of a frame rose by {update.gain.seen:.3f}."
        else:
            gain = ""
        counts = state.n_utterances, state.n_frames, len(update.skipped)
        _log.info("Adapted on %d utterances (%d frames); %d skipped.%s", *counts, gain)
