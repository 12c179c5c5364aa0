"""Speakers' adaptations, read back from a folder that `adapt` or Kaldi wrote."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from qbkaldi.formats.base import SpeakerReader
from qbkaldi.formats.disk.folders import MARKER
from qbkaldi.formats.kaldi.agreement import check_adapted_model
from qbkaldi.formats.stored.features import check_features, features_of
from qbkaldi.formats.stored.states import read_provenance, speakers_with_states, state_path
from qbkaldi.formats.stored.statistics import Origin
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.errors import InputError
from qbkaldi.model.system import System
from qbkaldi.stages.adaptation.pool import POOL
from qbkaldi.stages.adaptation.report import Report, has_report, read_report
from qbkaldi.stages.options import Options, option, values_of
from qbkaldi.stages.origins import origin_of_states, rebuilt, set_up
from qbkaldi.stages.plugins import METHODS
from qbkaldi.stages.setup import Setup

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Adapted:
    system: System  # whose features the adaptations take: a pooled system has a pipeline of its own
    of: SpeakerReader  # None for a speaker of whom the folder holds nothing


def read_adapted(
    folder: Path, setup: Setup, source: Path, lang: Path, cohort: Path | None = None
) -> Adapted:
    """The files that a user would take are read. What they lack is made again from the states."""
    report = read_report(folder) if has_report(folder) else None
    _check_origin(folder, report, setup, source)
    pooled = setup.format.read_pooled(folder, lang)
    if pooled is None and not folder.is_dir():
        raise InputError(folder, "is not a folder.", "Name the output folder of `qbkaldi adapt`.")
    if pooled:
        check_adapted_model(pooled.model, setup.system, folder)

    system = pooled or setup.system
    has_files = any(any(folder.glob(pattern)) for pattern in ("*trans.*", "xforms/*", "models/*"))
    has_states = any(folder.glob("state/*.state"))
    if (
        pooled
        and not (has_files or has_states)
        and (folder.samefile(source) or _is_alignment(folder))
    ):
        raise InputError(
            folder, "holds only the unadapted system.", "Name the output folder of `qbkaldi adapt`."
        )
    from_files = None
    if has_files:
        from_files = setup.format.read_speakers(folder, system)
    if pooled:

        def of_pool(speaker: str) -> Adaptation:
            own = from_files(speaker) if from_files else None
            return own or Adaptation(pooled.unadapted)

        return Adapted(pooled, of_pool)

    from_states = _StateReader(folder, report, setup, source, lang, cohort)
    if from_files is None and not has_states:
        cure = (
            "Name an output of `qbkaldi adapt` that has its state/, "
            "or Kaldi's trans.1 or models/SPEAKER.mdl."
        )
        raise InputError(folder, "holds no whole adaptation of this system.", cure)
    if report is None:
        return Adapted(system, from_files or from_states)
    return Adapted(system, _WholeReader(folder, report, system, from_files, from_states))


def _check_origin(folder: Path, report: Report | None, setup: Setup, source: Path) -> None:
    settings = report.settings if report else {}
    for key, earlier in settings.items():
        if key.endswith("_transform_dir") and earlier and not setup.system.front_end.earlier:
            cure = f"Give {option(key)} here too, with the test speakers' transforms."
            raise InputError(folder, f"was adapted after the transforms in {earlier}.", cure)
    if any(folder.glob("state/*.state")):
        first = state_path(folder, speakers_with_states(folder)[0])
        made = read_provenance(first)
        if made.model != setup.system.fingerprint:
            problem = f"was made from another model than {source}."
            raise InputError(first, problem, "Name as SRC the system that was adapted.")
        check_features(made.features, features_of(setup.system.front_end), first)


@dataclass
class _StateReader:
    """The chain that made the states is set up only if one of them is needed."""

    folder: Path
    report: Report | None
    scoring: Setup
    source: Path
    lang: Path
    cohort: Path | None

    @cached_property
    def _setup(self) -> Setup:
        cohort = str(self.cohort) if self.cohort else None
        settings = values_of(self.scoring.speech, self.scoring.format)
        now = Origin(".", str(self.source), str(self.lang), cohort, "", settings)
        return set_up(origin_of_states(self.folder, self.report, now))

    def __call__(self, speaker: str) -> Adaptation | None:
        is_pooled = self.report is not None and self.report.adapt_settings.pool
        path = state_path(self.folder, POOL if is_pooled else speaker)
        if not path.exists():
            return None
        return rebuilt(self._setup, path)


class _WholeReader:
    """Never gives a part of an adaptation for the whole. The report says what the run made."""

    def __init__(
        self,
        folder: Path,
        report: Report,
        system: System,
        from_files: SpeakerReader | None,
        from_states: SpeakerReader,
    ) -> None:
        names = report.request["method"].split("+")
        methods = [Options(report.settings).build(METHODS.get(name.strip())) for name in names]
        self._makes_transforms = any(method.transforms_frames for method in methods)
        self._makes_models = any(method.model_part() for method in methods)
        self._speakers = {each.speaker: each for each in report.speakers}
        self._settings = report.adapt_settings
        self._folder = folder
        self._system = system
        self._from_files = from_files
        self._from_states = from_states
        self._announced = False

    def __call__(self, speaker: str) -> Adaptation | None:
        found = self._from_files(speaker) if self._from_files else None
        reported = self._speakers.get(speaker)
        if self._settings.pool:
            return self._from_states(speaker)
        lacking = self._lacking(found)
        if reported is None or not reported.adapted or not lacking:
            return found

        whole = self._from_states(speaker)
        was_written = lacking == "transform" or self._settings.write_models
        if whole is None:
            # The method may have made no more than this.
            if was_written and found and reported.fallbacks:
                return found
            cure = "Restore it, or adapt again."
            raise InputError(
                self._folder,
                f"holds no whole adaptation of {speaker}: it lacks the {lacking}.",
                cure,
            )
        if was_written and self._from_files and not reported.fallbacks and not self._announced:
            self._announced = True
            text = (
                "%s: the %s of %s is missing. It is made again from the state, as are any others."
            )
            _log.warning(text, self._folder, lacking, speaker)
        return whole

    def _lacking(self, found: Adaptation | None) -> str:
        if self._makes_transforms and (found is None or found.transform is None):
            return "transform"
        if self._makes_models and (found is None or found.model is self._system.model):
            return "model"
        return ""


def caveats(folder: Path, data: Path) -> Iterator[str]:
    """Why the errors on `data` may not be those that the adaptation in `folder` would
    make in use.
    """
    if _is_alignment(folder):
        yield (
            f"{folder} is an output of `qbkaldi align`, which keeps no adapted model; "
            "only its transforms are scored."
        )
    elif (folder / "report.json").exists():
        report = read_report(folder)
        heard = Path(report.folder, report.request.get("data", ""))
        used_transcripts = not (report.request.get("graph") or report.request.get("ali"))
        if used_transcripts and heard.resolve() == data.resolve():
            yield (
                f"{folder} was adapted on the transcripts of {data}, "
                "so its errors there are too few."
            )


def _is_alignment(folder: Path) -> bool:
    """Of ours.

    Kaldi's experiment folders hold alignments too, beside a model that may be adapted.
    """
    return (folder / MARKER).exists() and (folder / "ali.1.gz").exists()
