"""Setting a system and its methods up again, as an earlier command had them, and its adaptations
with them.
"""

from contextlib import chdir
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.typed_json import from_json
from qbkaldi.formats.kaldi.agreement import check_phones
from qbkaldi.formats.kaldi.lang import read_lang
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.stored.states import read_provenance, speakers_with_states, state_path
from qbkaldi.formats.stored.statistics import Origin
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.system import System
from qbkaldi.stages.adaptation.report import Report
from qbkaldi.stages.adaptation.settings import AdaptSettings
from qbkaldi.stages.options import Options, keywords_of, values_of
from qbkaldi.stages.setup import PriorFiles, Setup


@dataclass(frozen=True, kw_only=True)
class _LoneModel(KaldiFormat):
    """A model file as Kaldi's programs take it: nothing that lies beside it counts."""

    def read_system(self, source: Path, lang: Path | None) -> System:
        model = read_model(source)
        if lang is None:
            return System(
                model,
                PhoneSet({phone: str(phone) for phone in model.hmms.topologies}),
                source=str(source),
            )
        phones, lexicon = read_lang(lang)
        check_phones(dict(phones.names), model.hmms, lang / "phones.txt", source)
        return System(model, phones, lexicon, source=str(source))


def origin_of_report(report: Report, out: Path) -> Origin:
    """That of the run of `adapt` which wrote `out`."""
    settings = {
        key: value
        for key, value in report.settings.items()
        if key not in keywords_of(AdaptSettings)
    }
    named = {name: report.request.get(name) for name in ("source", "lang", "cohort", "method")}
    try:
        return from_json(Origin, {"folder": report.folder, "settings": settings, **named})
    except TypeError:
        raise InputError(
            out / "report.json", "does not say what was adapted, and how.", "Adapt again."
        ) from None


def origin_of_states(out: Path, report: Report | None, now: Origin) -> Origin:
    """`now`, with the chain that made the states in `out`.

    The report says where its cohort and priors were.
    """
    made = read_provenance(state_path(out, speakers_with_states(out)[0]))
    settings = {key: value for key, value in made.settings.items() if key != "cohort"}
    cohort = now.cohort
    if report:
        then = origin_of_report(report, out)
        for key, name in values_of(Options(then.settings).build(PriorFiles)).items():
            if name:
                settings[key] = str(Path(then.folder, name))
        if then.cohort and not cohort:
            cohort = str(Path(then.folder, then.cohort))
    return replace(now, method=made.method, cohort=cohort, settings={**settings, **now.settings})


def moved(origin: Origin, options: dict[str, Any], **paths: str | None) -> Origin:
    """`origin` with other settings, and with those of `paths` that are given, which
    start from here.
    """
    given: dict[str, Any] = {
        name: str(Path(path).absolute()) for name, path in paths.items() if path
    }
    return replace(origin, settings={**origin.settings, **options}, **given)


def set_up(origin: Origin, *, lone_models: bool = False) -> Setup:
    """If the first command's folder is gone, relative paths start from here.

    With `lone_models`, a file is a model.
    """
    with chdir(origin.folder if Path(origin.folder).is_dir() else "."):
        lang, cohort = (
            Path(path).absolute() if path else None for path in (origin.lang, origin.cohort)
        )
        source = Path(origin.source).absolute()
        kind = _LoneModel if lone_models and source.is_file() else None
        setup = Setup(
            source, lang, Options(origin.settings), origin.method, cohort=cohort, kind=kind
        )
        setup.chain.start()  # reads the files that settings name
    return setup


def check_same_cohort(setup: Setup, state: Path) -> None:
    """A state holds only the speech.

    Under other priors it gives a model that does not fit the run's transforms.
    """
    before = read_provenance(state).settings.get("cohort")
    now = setup.provenance.settings.get("cohort")
    if before == now:
        return
    if before == "none":
        raise InputError(
            state, "was made without a cohort.", "Leave out --cohort, or adapt again with it."
        )
    if now == "none":
        problem = "was made with a cohort."
    else:
        problem = "was made with another cohort, or before this one grew."
    raise InputError(state, problem, "Give that cohort as --cohort, or adapt again.")


def rebuilt(setup: Setup, state: Path) -> Adaptation:
    """The adaptation that the run which wrote `state` made."""
    check_same_cohort(setup, state)
    return setup.chain.adaptation(setup.read_state(state))
