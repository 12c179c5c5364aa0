"""HTK systems as the stages see them."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import ClassVar

import numpy as np

from qbkaldi.formats.analyses.folders import write_analysis
from qbkaldi.formats.base import SpeakerReader, SystemFormat
from qbkaldi.formats.disk.files import file_name
from qbkaldi.formats.htk.acoustic import model_set_of
from qbkaldi.formats.htk.classes import read_regression_tree
from qbkaldi.formats.htk.contexts import WORD_EDGE
from qbkaldi.formats.htk.export import rewrite_system
from qbkaldi.formats.htk.modelset import write_model_set
from qbkaldi.formats.htk.prosodylab import is_zipped_system, unpacked
from qbkaldi.formats.htk.sniff import sniff
from qbkaldi.formats.htk.sources import CONTEXTS, KALDI_FEATURES, Sources, model_files, read_sources
from qbkaldi.formats.htk.speakers import read_frame_transform, with_parameters_of
from qbkaldi.formats.htk.transforms import write_transform
from qbkaldi.formats.kaldi.pipelines import write_pipeline
from qbkaldi.formats.lexicon.fitting import with_lexicon
from qbkaldi.formats.lexicon.phones import noise_of
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.earlier import EarlierTransforms
from qbkaldi.model.errors import InputError
from qbkaldi.model.front_end import FrontEnd
from qbkaldi.model.lexicon import PhoneSet, WordRules
from qbkaldi.model.settings import setting
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform, compose, identity, invert

_log = logging.getLogger(__name__)
POOLED_TRANSFORM = "pooled.cmllr"
_EDGES = (
    ("sil", "sil"),
    ("silb", "sile"),
    *((name, name) for name in ("<sil>", "!sil", "silence", "h#", "pau")),
)


@dataclass(frozen=True, kw_only=True)
class HtkFormat(SystemFormat):
    """A model file, a folder of them, or such a folder in a zip."""

    name: ClassVar[str] = "htk"

    hmmlist: str = setting(
        "", "the model list; by default `tiedlist` or `hmmlist` beside the models"
    )
    macros: str = setting(
        "", "a model file to load before SRC (-H); by default `macros` beside the models"
    )
    trees: str = setting(
        "", "HHEd's trees, for contexts that the list lacks; by default `trees` beside the models"
    )
    config: str = setting(
        "", "HTK's configuration (-C), for features and contexts; by default `config` there"
    )
    classes: str = setting(
        "", "a regression tree or base classes, for transforms with several classes"
    )
    contexts: str = setting(
        "auto", "how far contexts reach; `none` uses the monophones alone", choices=CONTEXTS
    )
    silence: str = setting(
        "auto", "the model at both ends of each utterance (-b), or FIRST,LAST, or `none`"
    )
    binary: bool = setting(False, "write models and transforms in binary")

    @classmethod
    def recognises(cls, source: Path) -> bool:
        if is_zipped_system(source):
            return True
        try:
            paths = source.iterdir() if source.is_dir() else [source]
            return any(sniff(path) == "models" for path in paths)
        except OSError:
            return False

    def read_models(self, sources: Sources, *, word_edge: bool = False) -> System:
        """Read without a lexicon. The settings win over `sources`."""
        if self.hmmlist:
            sources = replace(sources, model_list=Path(self.hmmlist))
        if self.trees:
            sources = replace(sources, trees=Path(self.trees))
        if self.config:
            sources = replace(sources, config=Path(self.config))
        macros = Path(self.macros)
        if self.macros and all(path.resolve() != macros.resolve() for path in sources.models):
            others = [path for path in sources.models if path.name != "macros"]
            sources = replace(sources, models=[macros, *others])

        silences = [self.silence, *self.silence.split(",")]
        return read_sources(
            sources.completed(), reach=self.contexts, silences=silences, word_edge=word_edge
        )

    def read_source(self, source: Path, *, word_edge: bool = False) -> System:
        """A file, a folder or a zip, without a lexicon."""
        with unpacked(source) as place:
            system = self.read_models(Sources(model_files(place)), word_edge=word_edge)
        if place == source:
            return system
        origin = system.front_end.origin.replace(str(place), str(source))
        front_end = replace(system.front_end, origin=origin)
        return replace(system, source=str(source), front_end=front_end, side_files=())

    def edge_silences(self, phones: PhoneSet) -> tuple[int, int] | None:
        """The phones that start and end each utterance."""
        if self.silence == "none":
            return None
        if self.silence == "auto":
            return _usual_edge_silences(phones)
        if self.silence in phones.ids:
            names = [self.silence]
        else:
            names = self.silence.split(",", 1)
        if lacking := [name for name in names if name not in phones.ids]:
            raise InputError(
                "--htk-silence", f'there is no model "{lacking[0]}".', "Name a model, or say none."
            )
        return phones.ids[names[0]], phones.ids[names[-1]]

    def read_system(self, source: Path, lang: Path | None) -> System:
        system = self.read_source(source, word_edge=True)
        if self.classes:
            origin = system.model.metadata["htk"]
            tree = read_regression_tree(Path(self.classes), origin.models, origin.aliases)
            model = replace(
                system.model, metadata={**system.model.metadata, "regression_tree": tree}
            )
            system = replace(system, model=model)
        system = replace(
            system, front_end=_after_pooled_transform(system), word_rules=self.word_rules(system)
        )
        return with_lexicon(system, lang)

    def word_rules(self, system: System) -> WordRules:
        """Between words stands `sp`, or for want of it the silence of the ends."""
        phones = system.phones
        first, last = self.edge_silences(phones) or (0, 0)
        short_pause = next(
            (phone for phone, name in phones.names.items() if name.lower() == "sp"), 0
        )
        edge_pause = last if first == last else 0
        pause_probability = 0.5
        if short_pause and _can_be_skipped(short_pause, system):
            pause_probability = 1.0
        return WordRules(
            pause=short_pause or edge_pause,
            pause_probability=pause_probability,
            first=first,
            last=last,
            entries_may_pause=True,
            word_edge=phones.ids.get(WORD_EDGE, 0),
            breaks=getattr(system.model.context, "breaks", frozenset()),
            noise=noise_of(phones),
        )

    def read_pooled(self, out: Path, lang: Path | None) -> System | None:
        """Its files lie together, so none is named."""
        together = replace(self, hmmlist="", macros="", trees="", config="", classes="")
        if not (out / "hmmdefs").exists():
            return None
        return together.read_system(out, lang)

    def read_speakers(self, out: Path, system: System) -> SpeakerReader | None:
        def read(speaker: str) -> Adaptation | None:
            models = out / "models" / f"{file_name(speaker)}.mmf"
            xform = out / "xforms" / f"{file_name(speaker)}.cmllr"
            transform = None
            if xform.exists():
                transform = read_frame_transform(xform, system.model)
            if transform and (pooled := _pooled_matrix(system)) is not None:
                transform = _after(invert(pooled), transform)
            if models.exists():
                return Adaptation(with_parameters_of(models, system.model), transform)
            if not transform:
                return None
            return Adaptation(system.model, transform)

        return read

    def write_model(self, adaptation: Adaptation, system: System, stem: Path) -> None:
        """Writes `stem.mmf`, and `stem.mllr` if the means are a transform of the original's."""
        models = model_set_of(adaptation.model, system.model.metadata["htk"])
        write_model_set(models, stem.with_name(f"{stem.name}.mmf"), binary=self.binary)
        if adaptation.mean_transform is not None:
            parent = "" if adaptation.transform is None else f"{stem.name}.cmllr"
            path = stem.with_name(f"{stem.name}.mllr")
            write_transform(
                adaptation.mean_transform,
                "MLLRMEAN",
                models,
                path,
                parent=parent,
                binary=self.binary,
            )

    def write_transforms(
        self, jobs: Iterable[Iterable[tuple[str, Transform]]], system: System, out: Path
    ) -> list[str]:
        folder = out / "xforms"
        models = system.model.metadata["htk"].models
        for speaker, transform in chain.from_iterable(jobs):
            folder.mkdir(exist_ok=True)
            transform = _after(_pooled_matrix(system), transform)
            path = folder / f"{file_name(speaker)}.cmllr"
            write_transform(transform, "CMLLR", models, path, binary=self.binary)
        if not folder.exists():
            return []
        return ["HVite applies the feature transforms with -k -J OUT/xforms cmllr -h MASK."]

    def write_system(self, adapted: System, transform: Transform | None, out: Path) -> list[str]:
        notes = rewrite_system(adapted.model, out, binary=self.binary)
        write_kaldi_features(adapted.front_end, out)
        pooled = _pooled_matrix(adapted)
        if pooled is not None:
            transform = _after(pooled, transform or Transform.single(identity(len(pooled))))
        if transform is None:
            return notes
        models = adapted.model.metadata["htk"].models
        write_transform(transform, "CMLLR", models, out / POOLED_TRANSFORM, binary=self.binary)
        return [
            *notes,
            f"The models expect frames after {POOLED_TRANSFORM}: "
            "give it to HTK as each speaker's transform.",
        ]


def write_kaldi_features(front_end: FrontEnd, out: Path) -> None:
    """Beside models from another format, so that they can take audio, and be converted back."""
    if front_end.own_pipeline:
        (out / KALDI_FEATURES).mkdir(exist_ok=True)
        write_pipeline(front_end.pipeline, out / KALDI_FEATURES)
        write_analysis(front_end, out / KALDI_FEATURES)


def _usual_edge_silences(phones: PhoneSet) -> tuple[int, int] | None:
    ids = {name.lower(): phone for phone, name in reversed(list(phones.names.items()))}
    for first, last in _EDGES:
        if first in ids and last in ids:
            return ids[first], ids[last]
    cure = "Name it with --htk-silence, or say none."
    _log.warning(
        "no model is called sil or the like, so no silence is put around the words. %s", cure
    )
    return None


def _can_be_skipped(phone: int, system: System) -> bool:
    hmms = system.model.hmms
    topology = next(hmms.topologies[unit] for unit, own in hmms.unit_phones.items() if own == phone)
    entry = topology[0]
    exit_state = len(topology) - 1
    return entry.forward_class is None and any(target == exit_state for target, _ in entry.arcs)


def _after_pooled_transform(system: System) -> FrontEnd:
    """Models adapted with --pool expect their frames after the transform that lies beside them."""
    path = Path(system.source).with_name(POOLED_TRANSFORM)
    if not path.exists():
        return system.front_end
    transform = read_frame_transform(path, system.model)
    if transform is None or len(transform.matrices) > 1:
        problem = "is not one transform of all frames, so it cannot be applied before adapting."
        return replace(
            system.front_end, obstacle=InputError(path, problem, "Pool with one global transform.")
        )
    _log.info("The frames go through %s, which belongs to these models.", path)
    return replace(system.front_end, earlier=EarlierTransforms(path, {}, transform.matrix))


def _pooled_matrix(system: System) -> Floats | None:
    if not system.front_end.earlier:
        return None
    return system.front_end.earlier.common


def _after(first: Floats | None, transform: Transform) -> Transform:
    """The transform that applies `first` and then `transform`."""
    if first is None:
        return transform
    matrices = np.array([compose(matrix, first) for matrix in transform.matrices])
    return Transform(matrices, transform.tree, transform.leaf_matrices)
