"""The `stream-models` stage: from the states in an output of `adapt` to the archive that `gmm-latgen-map` reads."""

import logging
from collections.abc import Collection
from pathlib import Path

from qbkaldi.engine.boosting import with_boosted_silence
from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.kaldi.tables import GMMS, TableWriter
from qbkaldi.formats.stored.states import state_path
from qbkaldi.model.errors import InputError
from qbkaldi.stages.adaptation.report import read_report
from qbkaldi.stages.origins import check_same_cohort, moved, origin_of_report, set_up
from qbkaldi.stages.progress import announce

_log = logging.getLogger(__name__)


def stream_models(
    out: Path,
    wspecifier: str,
    speakers: Collection[str] | None = None,
    *,
    boost_silence: float = 1.0,
    **paths: str | None,
) -> int:
    """Write the Gaussians of `speakers`, or of all, in Kaldi's sorted order. Returns how many were written.

    `paths` may name the `source`, `lang` and `cohort`, where they are no longer where the report says.
    """
    report = read_report(out)
    if report.adapt_settings.pool:
        raise InputError(out, "holds one pooled system, not speakers' states.", "Decode with its final.mdl.")
    has_spoken = {each.speaker: each.total_seconds > 0 for each in report.speakers}
    wanted = sorted(has_spoken if speakers is None else set(speakers), key=encode)
    for speaker in wanted:  # before a byte is written: Kaldi's decoder only warns of a table that ends early
        if speaker not in has_spoken:
            raise InputError(out, f"was not adapted to the speaker {speaker}.", "Adapt on data with this speaker.")
        if has_spoken[speaker] and not state_path(out, speaker).exists():
            raise InputError(state_path(out, speaker), "is missing.", "Adapt again, without --write-state false.")
    setup = set_up(moved(origin_of_report(report, out), {"boost_silence": boost_silence}, **paths))
    for speaker in filter(has_spoken.get, wanted):
        check_same_cohort(setup, state_path(out, speaker))
    unadapted = [
        f"{speaker} has no state, and gets the unadapted model." for speaker in wanted if not has_spoken[speaker]
    ]
    announce(unadapted, str(out / "report.json"))
    with TableWriter(wspecifier, GMMS) as table:
        for speaker in wanted:
            if has_spoken[speaker]:
                state = setup.read_state(state_path(out, speaker))
            else:
                state = setup.chain.start()
            mixtures = setup.chain.adaptation(state).model.mixtures
            table.write(speaker, with_boosted_silence(mixtures, setup.system, boost_silence))
    if setup.chain.transforms_frames:
        _log.info("The models expect frames after the speakers' transforms in %s.", out)
    return len(wanted)
