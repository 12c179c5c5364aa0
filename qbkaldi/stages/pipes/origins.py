"""Setting a system and its methods up again, as an earlier command had them."""

from contextlib import chdir
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qbkaldi.formats.kaldi.agreement import check_phones
from qbkaldi.formats.kaldi.lang import read_lang
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.stored.statistics import Origin
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.system import System
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup


@dataclass(frozen=True, kw_only=True)
class _LoneModel(KaldiFormat):
    """A model file as Kaldi's programs take it: nothing that lies beside it counts."""

    def read_system(self, source: Path, lang: Path | None) -> System:
        model = read_model(source)
        if lang is None:
            return System(model, PhoneSet({phone: str(phone) for phone in model.hmms.topologies}), source=str(source))
        phones, lexicon = read_lang(lang)
        check_phones(dict(phones.names), model.hmms, lang / "phones.txt", source)
        return System(model, phones, lexicon, source=str(source))


def moved(origin: Origin, options: dict[str, Any], **paths: str | None) -> Origin:
    """`origin` with other settings, and with those of `paths` that are given, which start from here."""
    given: dict[str, Any] = {name: str(Path(path).absolute()) for name, path in paths.items() if path}
    return replace(origin, settings={**origin.settings, **options}, **given)


def set_up(origin: Origin, *, lone_models: bool = False) -> Setup:
    """If the first command's folder is gone, relative paths start from here. With `lone_models`, a file is a model."""
    with chdir(origin.folder if Path(origin.folder).is_dir() else "."):
        lang, cohort = (Path(path).absolute() if path else None for path in (origin.lang, origin.cohort))
        source = Path(origin.source).absolute()
        kind = _LoneModel if lone_models and source.is_file() else None
        setup = Setup(source, lang, Options(origin.settings), origin.method, cohort=cohort, kind=kind)
        setup.chain.start()  # reads the files that settings name
    return setup
