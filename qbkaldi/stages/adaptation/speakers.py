"""Adapting to one speaker after another, and writing what belongs to each."""

import logging
import os
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from qbkaldi.engine.recognitions import Recognitions
from qbkaldi.formats.disk.files import file_name
from qbkaldi.formats.disk.inputs import guarding_inputs
from qbkaldi.formats.kaldi.tables import POSTERIORS, TableWriter
from qbkaldi.formats.stored.states import state_path, write_state
from qbkaldi.methods.chain import Chain, Update
from qbkaldi.methods.fit.screen import Screen
from qbkaldi.methods.movement import phone_movement
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.fit import DOUBTFUL, UtteranceFit
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.speaker import SpeakerState
from qbkaldi.model.transforms import Transform, identity
from qbkaldi.stages.adaptation.records import FOLDER, Record, record_path, write_record
from qbkaldi.stages.adaptation.report import SpeakerReport
from qbkaldi.stages.adaptation.settings import AdaptSettings
from qbkaldi.stages.fit_tables import write_fits
from qbkaldi.stages.options import Options
from qbkaldi.stages.request import Request, path_of
from qbkaldi.stages.runs import Run
from qbkaldi.stages.screening import corpus_level, screened_speaker, with_skips
from qbkaldi.stages.supervision import Supervision, with_running_cmvn

_PHONES_REPORTED = 5
_log = logging.getLogger(__name__)


class SpeakerRun(Run):
    """A speaker's task is the stamp of the inputs, and the result is left in a `Record`."""

    name = "adapt"

    def __init__(self, request: Request, share: Container[str] | None = None) -> None:
        with guarding_inputs() as ledger:
            super().__init__(request, share)
        # A system's files need not lie in SRC and LANG: HTK's lie beside them, and conf/mfcc.conf
        # above.
        self.system_files = [Path(path) for path in ledger.read if os.path.isfile(path)]
        self._lack_announced = False
        self._own_name = os.urandom(6).hex()  # jobs on two machines may have one process id

    def take_settings(self, options: Options) -> None:
        self.settings = options.build(AdaptSettings)

    @property
    def earlier(self) -> Path | None:
        """The output whose states this run goes on from."""
        return path_of(self.request.state)

    @cached_property
    def overview(self) -> float:
        """The level of fit that the corpus shows."""
        if self.request.ali or self.request.graph or not self.settings.measures:
            return 0.0
        corpus = self.corpus  # opening it may add to the labeller's lexicon
        return corpus_level(self.setup.labeller, corpus)

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.setup.labeller, self.settings, self.overview)

    def prepare(self, stamps: Mapping[str, str], work: Path) -> None:
        """Leave in `work` what all speakers need, before any is done.

        `stamps` are those of them all.
        """

    def earlier_state(self, speaker: str) -> SpeakerState:
        folder = self.earlier
        if folder is None or not state_path(folder, speaker).exists():
            return self.setup.chain.start()
        return self.setup.chain.refreshed(
            self.setup.read_state(state_path(folder, speaker)), self.settings.refresh
        )

    def updated(
        self,
        chain: Chain,
        state: SpeakerState,
        utterances: Sequence[Utterance],
        doubtful: Container[str] = (),
        recognitions: Recognitions | None = None,
    ) -> Update:
        """After all of `utterances`, a batch at a time. The gain is the last batch's."""
        size = self.settings.batch_size or max(len(utterances), 1)
        is_on_line = bool(self.settings.batch_size or state.n_utterances) and not self.settings.pool
        self._announce_lack_of_cmvn(state)
        result = Update(state, chain.adaptation(state))
        for start in range(0, len(utterances), size):
            batch = utterances[start : start + size]
            if is_on_line:
                batch = with_running_cmvn(result.state, batch)
            measure = self.settings.measure and start + size >= len(utterances)
            step = chain.update(
                result.state,
                batch,
                result.adaptation,
                measure=measure,
                doubtful=doubtful,
                recognitions=recognitions,
            )
            result = Update(step.state, step.adaptation, result.skipped + step.skipped, step.gain)
        return result

    def _announce_lack_of_cmvn(self, state: SpeakerState) -> None:
        lacks = state.n_utterances and (self.settings.pool or not state.cmvn.size)
        if lacks and not self._lack_announced and getattr(self.corpus, "computes_cmvn", False):
            self._lack_announced = True
            _log.warning(
                "%s has no speakers' CMVN statistics, so they come from this run's speech.",
                self.earlier,
            )

    def report(
        self, speaker: str, before: SpeakerState, update: Update, fits: Sequence[UtteranceFit]
    ) -> SpeakerReport:
        system = self.setup.system
        after = update.state
        adaptation = update.adaptation
        gain = update.gain
        adapted = adaptation.transform is not None or adaptation.model is not system.unadapted
        moved = {}
        if adapted and self.settings.measure:
            moved = phone_movement(adaptation, self.setup.context)
        unknown: Counter[str] = Counter()
        if system.lexicon and system.lexicon.unknown:  # otherwise their utterances are skipped
            unknown.update(word for fit in fits for word in fit.unknown_words)
        n_doubtful = sum(fit.verdict == DOUBTFUL for fit in fits)
        unadapted, held_out = (gain and gain.right_phone) or (None, None)
        silent = []
        if not after.n_utterances:
            silent.append(
                f"no utterance could be {'trusted' if n_doubtful else 'used'}; left unadapted"
            )
        return SpeakerReport(
            speaker,
            adapted,
            utterances=after.n_utterances - before.n_utterances,
            seconds=round((after.n_frames - before.n_frames) * system.frame_seconds, 3),
            total_seconds=round(after.n_frames * system.frame_seconds, 3),
            gain_unseen=_rounded(gain.unseen) if gain else None,
            gain_seen=round(gain.seen, 4) if gain else None,
            skipped=[
                {"where": skip.where, "problem": skip.problem, "cure": skip.cure}
                for skip in update.skipped
            ],
            fallbacks=[*silent, *adaptation.fallbacks],
            unknown_words=dict(unknown.most_common()),
            moved_phones={
                name: round(moved[name], 3)
                for name in sorted(moved, key=lambda n: -moved[n])[:_PHONES_REPORTED]
            },
            details=dict(adaptation.details),
            right_phone_unadapted=_rounded(unadapted),
            right_phone_adapted=_rounded(held_out),
            doubtful=n_doubtful,
        )

    def do_speaker(self, speaker: str, stamp: str, supervision: Supervision, work: Path) -> None:
        names = self.corpus.speakers.get(speaker, ())
        before = self.earlier_state(speaker)
        record_path(work, speaker).unlink(missing_ok=True)
        heard = screened_speaker(self.screen, supervision, names)
        recognitions = Recognitions(self.setup.labeller, keep=self.settings.write_posteriors)
        update = self.updated(self.setup.chain, before, heard.usable, heard.doubtful, recognitions)
        fits = with_skips(heard.fits, update.skipped)
        files = self.write_state(speaker, update.state, work) + self._write_model(
            speaker, update.adaptation, work
        )
        files.append(write_fits(work, speaker, fits))
        if recognitions.posteriors:
            files.append(_write_posteriors(work, speaker, recognitions.posteriors))
        report = self.report(speaker, before, update, fits)
        sizes = {str(file.relative_to(work)): file.stat().st_size for file in files}
        write_record(work, Record(stamp, sizes, report, self.transform_to_write(update.adaptation)))

    def transform_to_write(self, adaptation: Adaptation) -> Transform | None:
        """The identity for a speaker who fell back, since Kaldi drops speakers who have none."""
        if adaptation.transform is None and self.setup.chain.transforms_frames:
            return Transform.single(identity(self.setup.system.model.dim))
        return adaptation.transform

    def write_state(self, speaker: str, state: SpeakerState, work: Path) -> list[Path]:
        paths = []
        if self.settings.write_state and state.n_utterances:
            paths.append(path := state_path(work, speaker))
            path.parent.mkdir(exist_ok=True)
            write_state(path, state, self.setup.provenance)
        if self.settings.write_hyperparameters and state.n_utterances:
            paths.append(path := work / "hyperparameters" / f"{file_name(speaker)}.hyper")
            path.parent.mkdir(exist_ok=True)
            self.setup.write_hyperparameters(state, path)
        return paths

    def _write_model(self, speaker: str, adaptation: Adaptation, work: Path) -> list[Path]:
        """None is needed where the speaker gets the model that a decoder would use anyway."""
        system = self.setup.system
        usual = system.model if self.setup.chain.transforms_frames else system.unadapted
        if not self.settings.write_models or adaptation.model is usual:
            return []
        # Only the format knows which files it writes. The emptied folder serves the next speaker,
        # and goes with the strays at the end.
        scratch = work / FOLDER / f".{self._own_name}-{os.getpid()}"
        scratch.mkdir(exist_ok=True)
        self.setup.format.write_model(adaptation, system, scratch / file_name(speaker))
        (work / "models").mkdir(exist_ok=True)
        return [file.replace(work / "models" / file.name) for file in sorted(scratch.iterdir())]


def posteriors_path(out: Path, speaker: str) -> Path:
    return out / "posteriors" / f"{file_name(speaker)}.ark"


def _write_posteriors(work: Path, speaker: str, posteriors: Mapping[str, Posteriors]) -> Path:
    path = posteriors_path(work, speaker)
    path.parent.mkdir(exist_ok=True)
    with TableWriter(path, POSTERIORS) as table:
        for name, labels in posteriors.items():
            table.write(name, labels)
    return path


def _rounded(gain: float | None) -> float | None:
    return None if gain is None else round(gain, 4)
