"""The Montreal Forced Aligner's files as a format of systems."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, NamedTuple

from qbkaldi.formats.base import SpeakerReader, SystemFormat
from qbkaldi.formats.disk.files import read_bytes
from qbkaldi.formats.disk.packages import Package, is_package, read_package, write_package
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.lexicon.fitting import with_lexicon
from qbkaldi.formats.mfa.meta import Meta, read_meta
from qbkaldi.formats.mfa.models import adapted_package, change_note, read_model_system
from qbkaldi.formats.mfa.package import model_folder
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.settings import setting
from qbkaldi.model.system import System
from qbkaldi.model.transforms import Transform

ADAPTED = "adapted.zip"
_log = logging.getLogger(__name__)


class _Origin(NamedTuple):
    package: Package
    meta: Meta
    system: System  # as it was read


@dataclass(frozen=True, kw_only=True)
class MfaFormat(SystemFormat):
    """An acoustic model's zip or folder."""

    name: ClassVar[str] = "mfa"
    prefers_textgrids: ClassVar[bool] = True
    max_megabytes: int = setting(1000, "refuse a zip that would unpack to more", low=1)

    @classmethod
    def recognises(cls, source: Path) -> bool:
        """A zip that is too damaged to list counts, so that reading it can say so."""
        return (
            is_package(source, ("final.mdl", "meta.yaml"), if_damaged=True)
            or model_folder(source) is not None
        )

    def read_system(self, source: Path, lang: Path | None) -> System:
        package = self._package(source)
        meta = read_meta(package)
        system = with_lexicon(read_model_system(package, meta), lang)
        if lang:
            _announce_differences(meta, lang)
        return replace(
            system, metadata={**system.metadata, self.name: _Origin(package, meta, system)}
        )

    def _package(self, source: Path) -> Package:
        folder = model_folder(source)
        if folder is None:
            return read_package(source, "final.mdl", self.max_megabytes)
        files = {path.name: read_bytes(path) for path in folder.iterdir() if path.is_file()}
        return Package(folder, "model", files)

    def read_pooled(self, out: Path, lang: Path | None) -> System | None:
        """`out` may be the adapted model itself."""
        for source in (out / ADAPTED, out):
            if self.recognises(source):
                return self.read_system(source, lang)
        return None

    def read_speakers(self, out: Path, system: System) -> SpeakerReader | None:
        return KaldiFormat().read_speakers(out, system)

    def write_model(self, adaptation: Adaptation, system: System, stem: Path) -> None:
        """For Kaldi's programs: MFA takes one model for all speakers, from `write_system`."""
        KaldiFormat().write_model(adaptation, system, stem)

    def write_transforms(
        self, jobs: Iterable[Iterable[tuple[str, Transform]]], system: System, out: Path
    ) -> list[str]:
        return KaldiFormat().write_transforms(jobs, system, out)

    def can_hold_transform(self, system: System) -> bool:
        """MFA splices three frames on each side, too few to turn deltas into a matrix."""
        return system.front_end.pipeline.lda is not None

    def write_system(self, adapted: System, transform: Transform | None, out: Path) -> list[str]:
        """An unchanged system is not written, so that no copy is taken for an adapted one."""
        package, _, before = adapted.metadata[self.name]
        if (
            transform is None
            and adapted.model is before.model
            and adapted.unadapted is before.unadapted
        ):
            return []
        write_package(adapted_package(package, adapted, transform), out / ADAPTED)
        notes = [
            f"{ADAPTED} is the adapted model, for `mfa align`.",
            change_note("final.mdl", before.model, adapted.model),
        ]
        if adapted.first_pass_model:
            notes.append(change_note("final.alimdl", before.unadapted, adapted.first_pass_model))
        return notes + ["lda.mat: a transform of the features is folded into it."] * (
            transform is not None
        )


def _announce_differences(meta: Meta, dictionary: Path) -> None:
    if meta.section("dictionaries").get("use_g2p", False):
        _log.warning(
            "%s: MFA would spell words with the model's own G2P; qbkaldi uses %s.",
            meta.where,
            dictionary,
        )
    language = meta.get("language", "unknown")
    if language != "unknown" and meta.values.get("tokenization") != "simple":
        text = (
            "%s: MFA would split words with its tokeniser for %s; "
            "qbkaldi splits at spaces and punctuation."
        )
        _log.warning(text, meta.where, language)
