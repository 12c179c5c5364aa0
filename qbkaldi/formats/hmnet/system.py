"""HMnets as the stages see them."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import ClassVar

import numpy as np

from qbkaldi.formats.analyses.folders import with_analysis_near
from qbkaldi.formats.base import SpeakerReader, SystemFormat
from qbkaldi.formats.hmnet.export import FIRST_PASS, NETWORK, write_hmnet
from qbkaldi.formats.hmnet.lexicons import from_lang
from qbkaldi.formats.hmnet.reader import is_network, read_network
from qbkaldi.formats.hmnet.writer import write_network
from qbkaldi.formats.kaldi.results import speaker_reader, write_transforms
from qbkaldi.formats.lexicon.fitting import with_lexicon
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.context_table import MISSING
from qbkaldi.model.errors import InputError
from qbkaldi.model.front_end import AS_THEY_ARE, FrontEnd
from qbkaldi.model.hmnet import Hmnet, Paths, find_paths
from qbkaldi.model.hmnet_system import model_of, network_of
from qbkaldi.model.settings import setting
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform

_log = logging.getLogger(__name__)


def network_file(source: Path) -> Path | None:
    """`source` itself, or a folder's `final.hmnet` or `final.bin`, if that is an HMnet."""
    candidates = (source, source / NETWORK, (source / NETWORK).with_suffix(".bin"))
    return next((path for path in candidates if is_network(path)), None)


def missing_contexts(net: Hmnet, paths: Paths) -> Iterator[tuple[str, str]]:
    """Each context without a path, and the states that backing off gives it, if any."""
    filled = paths.backed_off(net)
    for phone, cells in paths.gaps(net).items():
        grid = np.broadcast_to(filled.grids[phone], (len(net.phones.names) + 1,) * 2)
        for left, right in cells.tolist():
            place = grid[left, right]
            states = () if place == MISSING else paths.chains[place]
            yield net.context_name(left, phone, right), net.path_name(states)


@dataclass(frozen=True, kw_only=True)
class HmnetFormat(SystemFormat):
    """An HMnet file, or its folder."""

    name: ClassVar[str] = "hmnet"
    graphs_are_of_conversion: ClassVar[bool] = True

    back_off: bool = setting(
        False, "give each context without a path the path of a similar context"
    )
    binary: bool = setting(False, "write speakers' networks in binary")
    mfcc_config: str = setting(
        "", "the network's mfcc.conf, plp.conf or fbank.conf (default: in conf/ near SRC)"
    )

    @classmethod
    def recognises(cls, source: Path) -> bool:
        try:
            return network_file(source) is not None
        except OSError:
            return False

    def read_system(self, source: Path, lang: Path | None) -> System:
        path = network_file(source) or source
        system = self.system_of(read_network(path), str(path), lang)
        front_end = with_analysis_near(
            path.parent, system.front_end, system.model.dim, self.mfcc_config
        )
        system = replace(system, front_end=front_end)
        other = path.with_name(FIRST_PASS)
        if path.name != NETWORK or not other.exists():
            return system
        first_pass = replace(system.model, mixtures=_alike(other, system.model).mixtures)
        return replace(system, first_pass_model=first_pass)

    def system_of(self, net: Hmnet, where: str, lang: Path | None = None) -> System:
        phones = net.phones
        origins = None
        lexicon = None
        if lang and lang.is_dir():
            phones, origins, lexicon = from_lang(lang, phones)
        paths = self._paths(net, where)
        system = System(
            model_of(net, paths, origins),
            phones,
            lexicon,
            occupancies=net.occupancies,
            frame_seconds=net.frame_seconds,
            source=where,
            metadata={self.name: (paths, origins)},
            front_end=FrontEnd(pipeline=net.pipeline or AS_THEY_ARE),
        )
        return with_lexicon(system, lang)

    def _paths(self, net: Hmnet, where: str) -> Paths:
        paths = find_paths(net, where)
        if count := sum(map(len, paths.gaps(net).values())):
            some = ", ".join(f"'{name}'" for name, _ in islice(missing_contexts(net, paths), 3))
            fate = "cannot be used without backing off (--hmnet-back-off)"
            if self.back_off:
                fate = "back off"
            text = (
                "%s: %d contexts have no path and %s, such as %s. "
                "`qbkaldi info --missing` lists them."
            )
            _log.warning(text, where, count, fate, some)
        if self.back_off:
            return paths.backed_off(net)
        return paths

    def read_pooled(self, out: Path, lang: Path | None) -> System | None:
        if not self.recognises(out):
            return None
        return self.read_system(out, lang)

    def read_speakers(self, out: Path, system: System) -> SpeakerReader | None:
        def read_model(stem: Path) -> AcousticModel | None:
            for suffix in (".hmnet", ".bin"):
                path = stem.with_name(stem.name + suffix)
                if path.exists():
                    return model_of(_alike(path, system.model), *system.metadata[self.name])
            return None

        return speaker_reader(out, system, read_model)

    def write_model(self, adaptation: Adaptation, system: System, stem: Path) -> None:
        suffix = ".bin" if self.binary else ".hmnet"
        write_network(network_of(adaptation.model), stem.with_name(stem.name + suffix))

    def write_transforms(
        self, jobs: Iterable[Iterable[tuple[str, Transform]]], system: System, out: Path
    ) -> list[str]:
        return write_transforms(dict(chain.from_iterable(jobs)), system.model.mixtures, out)

    def can_hold_transform(self, system: System) -> bool:
        """Without splicing, a projection may or may not be affine, so it takes in no transform."""
        pipeline = system.front_end.pipeline
        return pipeline.lda is None or pipeline.factor > 1

    def write_system(self, adapted: System, transform: Transform | None, out: Path) -> list[str]:
        if transform is None:
            return write_hmnet(adapted, out)
        used = np.unique(transform.choices(adapted.model.mixtures.n_gaussians))
        if len(used) > 1 or not self.can_hold_transform(adapted):
            problem = (
                "an HMnet holds only one global transform, "
                "after no projection or one of spliced frames."
            )
            raise InputError(
                out, problem, "Pool with a method that changes only the model, such as mllr."
            )

        pipeline = adapted.front_end.pipeline.followed_by(transform.matrices[used[0]])
        folded = replace(adapted, front_end=replace(adapted.front_end, pipeline=pipeline))
        return [*write_hmnet(folded, out), "The transform is folded into the network's projection."]


def _alike(path: Path, model: AcousticModel) -> Hmnet:
    """The network in `path`, which may differ from that of `model` only in its parameters."""
    other = read_network(path)
    own = network_of(model)
    same_states = other.states == own.states
    same_phones = other.phones.names == own.phones.names
    if not (same_states and same_phones and other.mixtures.dim == model.dim):
        raise InputError(
            path, f"has other states than {NETWORK}.", "It is left from another network; remove it."
        )
    return other
