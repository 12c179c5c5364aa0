"""Kaldi's folders as a format of systems."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import ClassVar

from qbkaldi.formats.base import SpeakerReader, SystemFormat
from qbkaldi.formats.kaldi.agreement import PHONES_KEY
from qbkaldi.formats.kaldi.experiments import read_experiment, write_experiment
from qbkaldi.formats.kaldi.models import write_model
from qbkaldi.formats.kaldi.origins import check_origin, note_origin
from qbkaldi.formats.kaldi.results import read_earlier_transforms, speaker_reader, write_transforms
from qbkaldi.formats.lexicon.fitting import with_lexicon
from qbkaldi.formats.mfa.package import model_folder
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.settings import setting
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform


@dataclass(frozen=True, kw_only=True)
class KaldiFormat(SystemFormat):
    """Kaldi's experiment folders."""

    name: ClassVar[str] = "kaldi"
    transform_dir: str = setting(
        "", "a folder of earlier fMLLR transforms (trans.*) to apply to the features first"
    )
    mfcc_config: str = setting(
        "", "the system's mfcc.conf, plp.conf or fbank.conf (default: in conf/ near SRC)"
    )

    @classmethod
    def recognises(cls, source: Path) -> bool:
        return os.path.lexists(source / "final.mdl") and model_folder(source) is None

    def read_system(self, source: Path, lang: Path | None) -> System:
        system = self.read_folder(source, lang)
        metadata = {**system.model.metadata, PHONES_KEY: system.phones.names}
        model = replace(system.model, metadata=metadata)
        system = with_lexicon(replace(system, model=model), lang)
        if not self.transform_dir:
            return system
        earlier = read_earlier_transforms(Path(self.transform_dir), system.model.dim)
        check_origin(Path(self.transform_dir), system)
        front_end = replace(system.front_end, earlier=earlier)
        return replace(system, first_pass_model=None, front_end=front_end)

    def read_folder(self, source: Path, lang: Path | None) -> System:
        return read_experiment(source, lang, self.mfcc_config)

    def read_pooled(self, out: Path, lang: Path | None) -> System | None:
        """A packed system may give one that is not packed, and may itself be judged
        against its original.
        """
        from qbkaldi.formats.kaldi.packed_system import PackedFormat

        for kind in (PackedFormat, KaldiFormat):
            if out.is_dir() and kind.recognises(out):
                return kind(**self.as_dict()).read_system(out, lang)
        return None

    def read_speakers(self, out: Path, system: System) -> SpeakerReader | None:
        from qbkaldi.formats.kaldi.packed_system import read_speaker_model

        check_origin(out, system, same_model=True)
        return speaker_reader(
            out, system, lambda stem: read_speaker_model(stem.with_name(f"{stem.name}.mdl"))
        )

    def write_model(self, adaptation: Adaptation, system: System, stem: Path) -> None:
        write_model(adaptation.model, stem.with_name(f"{stem.name}.mdl"))

    def write_transforms(
        self, jobs: Iterable[Iterable[tuple[str, Transform]]], system: System, out: Path
    ) -> list[str]:
        """After earlier transforms of utterances, the speech must have been opened for
        this `system`.
        """
        transforms = dict(chain.from_iterable(jobs))
        notes = []
        if earlier := system.front_end.earlier:
            ours = transforms
            transforms = {}
            for speaker, transform in ours.items():
                transforms.update(earlier.followed_by(speaker, transform))
            notes.append(
                f"The transforms include those of {earlier.source}; use them in its place."
            )
            if transforms.keys() - ours.keys():
                notes.append(
                    "As there, they are by utterance: apply them with transform-feats, "
                    "without --utt2spk."
                )
        note_origin(system, out)
        return notes + write_transforms(transforms, system.model.mixtures, out)

    def write_system(self, adapted: System, transform: Transform | None, out: Path) -> list[str]:
        return write_experiment(adapted, transform, out)
