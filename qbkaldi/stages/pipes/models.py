"""The `stream-models` stage: from the states in an output of `adapt` to the archive that
`gmm-latgen-map` reads.
"""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from qbkaldi.engine.boosting import with_boosted_silence
from qbkaldi.engine.pace import Pace, flattened
from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.kaldi.tables import GMMS, POSTERIORS, TableWriter, read_table
from qbkaldi.formats.stored.states import state_path
from qbkaldi.methods.held_out import held_out_adaptations
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.speaker import SpeakerState
from qbkaldi.stages.adaptation.report import read_report
from qbkaldi.stages.adaptation.speakers import posteriors_path
from qbkaldi.stages.origins import check_same_cohort, moved, origin_of_report, set_up
from qbkaldi.stages.progress import announce
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.supervision import Supervision

# Such a speaker wants a language model weight of 15, and Kaldi's scoring tries 7 to 17. Slower ones
# are brought to it.
_SLOWNESS_IN_REACH = 1.5
_log = logging.getLogger(__name__)


def stream_models(
    out: Path,
    wspecifier: str,
    speakers: Collection[str] | None = None,
    *,
    boost_silence: float = 1.0,
    held_out: Path | None = None,
    **paths: str | None,
) -> int:
    """Write the Gaussians of `speakers`, or of all, in Kaldi's sorted order.

    Returns how many were written.

    With `held_out`, the data that was adapted on, each of its utterances gets a model of its own
    instead. `paths` may name the `source`, `lang` and `cohort`, where they are no longer where the
    report says.
    """
    report = read_report(out)
    if report.adapt_settings.pool:
        raise InputError(
            out, "holds one pooled system, not speakers' states.", "Decode with its final.mdl."
        )
    has_spoken = {each.speaker: each.total_seconds > 0 for each in report.speakers}
    wanted = sorted(has_spoken if speakers is None else set(speakers), key=encode)
    # Before a byte is written: Kaldi's decoder only warns of a table that ends early.
    for speaker in wanted:
        if speaker not in has_spoken:
            raise InputError(
                out,
                f"was not adapted to the speaker {speaker}.",
                "Adapt on data with this speaker.",
            )
        if has_spoken[speaker] and not state_path(out, speaker).exists():
            raise InputError(
                state_path(out, speaker), "is missing.", "Adapt again, without --write-state false."
            )
    setup = set_up(moved(origin_of_report(report, out), {"boost_silence": boost_silence}, **paths))
    for speaker in filter(has_spoken.get, wanted):
        check_same_cohort(setup, state_path(out, speaker))
    unadapted = [
        f"{speaker} has no state, and gets the unadapted model."
        for speaker in wanted
        if not has_spoken[speaker]
    ]
    announce(unadapted, str(out / "report.json"))

    def state_of(speaker: str) -> SpeakerState:
        if not has_spoken[speaker]:
            return setup.chain.start()
        return setup.read_state(state_path(out, speaker))

    if held_out:
        corpus = setup.open_corpus(held_out, set(wanted))
        models = _utterances_models(setup, out, corpus, wanted, state_of)
    else:
        models = (
            (speaker, setup.chain.adaptation(state_of(speaker)).model.mixtures)
            for speaker in wanted
        )
    n_written = 0
    with TableWriter(wspecifier, GMMS) as table:
        for key, mixtures in models:
            table.write(key, with_boosted_silence(mixtures, setup.system, boost_silence))
            n_written += 1
    if setup.chain.transforms_frames:
        _log.info("The models expect frames after the speakers' transforms in %s.", out)
    return n_written


def _utterances_models(
    setup: Setup,
    out: Path,
    corpus: Corpus,
    speakers: Sequence[str],
    state_of: Callable[[str], SpeakerState],
) -> Iterator[tuple[str, Mixtures]]:
    """Each has not heard its utterance.

    A slow speaker's are flattened, since a decoder has one acoustic scale.
    """
    supervision = Supervision(corpus, transcripts=False)
    for speaker in speakers:
        names = corpus.speakers.get(speaker, ())
        state = state_of(speaker)
        path = posteriors_path(out, speaker)
        if state.n_utterances and not path.exists():
            raise InputError(
                path, "is missing.", "Adapt again, with --graph and --write-posteriors."
            )
        recognised = dict(read_table(path, POSTERIORS)) if state.n_utterances else {}
        if len(recognised.keys() & set(names)) == state.n_utterances:
            adaptations = held_out_adaptations(
                setup.chain, state, supervision.batch(names), recognised
            )
        else:
            _log.warning(
                "%s's state has heard other speech than this, so one model serves all utterances.",
                speaker,
            )
            adaptations = [setup.chain.adaptation(state)] * len(names)
        pace = sum((Pace.of(labels, setup.system) for labels in recognised.values()), Pace())
        factor = max(pace.slowness(setup.search.pace_power) / _SLOWNESS_IN_REACH, 1.0)
        models = {each: flattened(each.model.mixtures, factor) for each in set(adaptations)}
        for name, adaptation in zip(names, adaptations, strict=True):
            yield name, models[adaptation]
