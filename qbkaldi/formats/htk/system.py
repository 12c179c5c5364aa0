"""HTK systems as the stages see them."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from qbkaldi.formats.base import SystemFormat
from qbkaldi.formats.disk.files import file_name
from qbkaldi.formats.htk.acoustic import model_set_of
from qbkaldi.formats.htk.classes import read_regression_tree
from qbkaldi.formats.htk.corpus import HtkCorpus, Transcripts
from qbkaldi.formats.htk.dictionary import read_dictionary
from qbkaldi.formats.htk.export import rewrite_system
from qbkaldi.formats.htk.labels import MasterLabels, read_mlf
from qbkaldi.formats.htk.lexicons import edge_words, phone_lexicon, usable_entries, word_lexicon
from qbkaldi.formats.htk.modelset import write_model_set
from qbkaldi.formats.htk.scripts import read_script
from qbkaldi.formats.htk.sniff import sniff
from qbkaldi.formats.htk.sources import CONTEXTS, Sources, model_files, read_sources
from qbkaldi.formats.htk.transforms import write_transform
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.settings import setting
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform

_log = logging.getLogger(__name__)
POOLED_TRANSFORM = "pooled.cmllr"
_EDGES = (("sil", "sil"), ("silb", "sile"), *((name, name) for name in ("<sil>", "!sil", "silence", "h#", "pau")))
_MISTAKEN = {"models": "a model file", "labels": "an MLF", "features": "a feature file", "script": "a script file"}


@dataclass(frozen=True, kw_only=True)
class HtkFormat(SystemFormat):
    """DATA is a script file, LANG a dictionary, and SRC a model file or a folder of them."""

    name: ClassVar[str] = "htk"

    mlf: str = setting("", "the master label file (-I); without one, each feature file has a .lab file beside it")
    labels: str = setting("auto", "what the labels name", choices=("auto", "words", "models"))
    mask: str = setting("", "finds the speaker in a file's name (-h), as in '*/%%%_*.mfc'; without it, one speaker")
    hmmlist: str = setting("", "the model list; by default `tiedlist` or `hmmlist` beside the models")
    macros: str = setting("", "a model file to load before SRC (-H); by default `macros` beside the models")
    trees: str = setting("", "HHEd's trees, for contexts that the list lacks; by default `trees` beside the models")
    config: str = setting("", "HTK's configuration (-C), for derivatives and contexts; by default `config` there")
    classes: str = setting("", "a regression tree or base classes, for transforms with several classes")
    contexts: str = setting("auto", "how far contexts reach; `none` uses the monophones alone", choices=CONTEXTS)
    silence: str = setting("auto", "the model at both ends of each utterance (-b), or FIRST,LAST, or `none`")
    binary: bool = setting(False, "write models and transforms in binary")

    @classmethod
    def recognises(cls, source: Path) -> bool:
        try:
            return any(sniff(path) == "models" for path in (source.iterdir() if source.is_dir() else [source]))
        except OSError:
            return False

    @cached_property
    def _master_labels(self) -> MasterLabels | None:
        return read_mlf(Path(self.mlf)) if self.mlf else None

    def read_models(self, sources: Sources, *, word_edge: bool = False) -> System:
        """Read without a lexicon. The settings win over `sources`."""
        named = {"model_list": self.hmmlist, "trees": self.trees, "config": self.config}
        sources = replace(sources, **{name: Path(path) for name, path in named.items() if path})  # type: ignore[arg-type]
        if self.macros and not any(path.resolve() == Path(self.macros).resolve() for path in sources.models):
            sources = replace(sources, models=[Path(self.macros), *(p for p in sources.models if p.name != "macros")])
        if (pooled := sources.models[-1].with_name(POOLED_TRANSFORM)).exists():
            _log.warning("%s belongs to these models, but is not applied to the features.", pooled)
        silences = [self.silence, *self.silence.split(",")]
        return read_sources(sources.completed(), reach=self.contexts, silences=silences, word_edge=word_edge)

    def edge_silences(self, phones: PhoneSet) -> tuple[int, int] | None:
        """The phones that start and end each utterance."""
        if self.silence == "none":
            return None
        if self.silence == "auto":
            ids = {name.lower(): phone for phone, name in reversed(list(phones.names.items()))}
            found = next(((ids[first], ids[last]) for first, last in _EDGES if first in ids and last in ids), None)
            if found is None:
                cure = "Name it with --htk-silence, or say none."
                _log.warning("no model is called sil or the like, so no silence is put around the words. %s", cure)
            return found
        names = [self.silence] if self.silence in phones.ids else self.silence.split(",", 1)
        if lacking := [name for name in names if name not in phones.ids]:
            raise InputError("--htk-silence", f'there is no model "{lacking[0]}".', "Name a model, or say none.")
        return phones.ids[names[0]], phones.ids[names[-1]]

    def read_system(self, source: Path, lang: Path | None) -> System:
        system = self.read_models(Sources(model_files(source)), word_edge=lang is not None)
        if self.classes:
            origin = system.model.metadata["htk"]
            tree = read_regression_tree(Path(self.classes), origin.models, origin.aliases)
            system = replace(
                system, model=replace(system.model, metadata={**system.model.metadata, "regression_tree": tree})
            )
        return system if lang is None else self._with_lexicon(system, lang)

    def _with_lexicon(self, system: System, dictionary: Path) -> System:
        _refuse_mistaken(dictionary, "LANG", "a dictionary")
        phones, entries = system.phones, read_dictionary(dictionary)
        if self._labels_name_models({entry.word for entry in entries}, phones):
            transcripts = Transcripts(self._master_labels, phones)
            return replace(system, lexicon=phone_lexicon(phones), metadata={"htk": transcripts})
        entries, edges = usable_entries(entries, phones.ids), self.edge_silences(phones)
        lexicon = word_lexicon(entries, phones, getattr(system.model.context, "breaks", frozenset()), edges)
        transcripts = Transcripts(self._master_labels, None, edge_words(entries, phones, edges), lexicon.words)
        return replace(system, lexicon=lexicon, metadata={"htk": transcripts})

    def _labels_name_models(self, words: set[str], phones: PhoneSet) -> bool:
        if self.labels != "auto" or self._master_labels is None:
            return self.labels == "models"
        return self._master_labels.names_models(words, phones.ids)

    def open_corpus(self, data: Path, system: System) -> HtkCorpus:
        _refuse_mistaken(data, "DATA", _MISTAKEN["script"])
        origin, entries = system.model.metadata["htk"], read_script(data)
        if not self.mask:
            _log.warning("no --htk-mask is given, so all of %s counts as one speaker.", data)
        transcripts = system.metadata.get("htk") or Transcripts(self._master_labels)
        return HtkCorpus(
            entries, self.mask, origin.models, origin.config.derivatives(), transcripts, origin.side_files.values()
        )

    def write_model(self, adaptation: Adaptation, system: System, stem: Path) -> None:
        """Writes `stem.mmf`, and where the means are a transform of the original's, that as `stem.mllr`."""
        models = model_set_of(adaptation.model, system.model.metadata["htk"])
        write_model_set(models, stem.with_name(f"{stem.name}.mmf"), binary=self.binary)
        if adaptation.mean_transform is not None:
            parent = "" if adaptation.transform is None else f"{stem.name}.cmllr"
            path = stem.with_name(f"{stem.name}.mllr")
            write_transform(adaptation.mean_transform, "MLLRMEAN", models, path, parent=parent, binary=self.binary)

    def write_transforms(self, jobs: Iterable[Iterable[tuple[str, Transform]]], system: System, out: Path) -> list[str]:
        folder, models = out / "xforms", system.model.metadata["htk"].models
        for speaker, transform in (pair for job in jobs for pair in job):
            folder.mkdir(exist_ok=True)
            write_transform(transform, "CMLLR", models, folder / f"{file_name(speaker)}.cmllr", binary=self.binary)
        return ["HVite applies the feature transforms with -k -J OUT/xforms cmllr -h MASK."] * folder.exists()

    def write_system(self, adapted: System, transform: Transform | None, out: Path) -> list[str]:
        notes = rewrite_system(adapted.model, out, binary=self.binary)
        if transform is None:
            return notes
        write_transform(
            transform, "CMLLR", adapted.model.metadata["htk"].models, out / POOLED_TRANSFORM, binary=self.binary
        )
        return [
            *notes,
            f"The models expect frames after {POOLED_TRANSFORM}: give it to HTK as each speaker's transform.",
        ]


def _refuse_mistaken(path: Path, role: str, expected: str) -> None:
    """Almost any text parses as a script or a dictionary, so a wrong argument would fail far from its cause."""
    if (found := "a folder" if path.is_dir() else _MISTAKEN.get(sniff(path) or "", expected)) != expected:
        cure = "Give the script, the dictionary and the models in that order. Kaldi's folders need `qbkaldi convert`."
        raise InputError(path, f"is {found}; with HTK's models, {role} is {expected}.", cure)
