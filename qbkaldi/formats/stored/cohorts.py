"""A cohort's folder (docs/cohort.md). Every file in it is a `formats.stored.store` container."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from qbkaldi.formats.disk.files import file_name, name_in
from qbkaldi.formats.stored.cohort_checks import (
    check_design,
    check_summary,
    design_fits,
    member_fits,
)
from qbkaldi.formats.stored.features import (
    EARLIER,
    check_features,
    feature_summary,
    features_of,
    other_analysis,
)
from qbkaldi.formats.stored.states import flattened
from qbkaldi.formats.stored.store import Stored, kind_of, map_store, read_store, write_store
from qbkaldi.model.cohort import (
    Cohort,
    CohortDesign,
    Member,
    PhoneticTree,
    Sample,
    SpeakerPrior,
    Strengths,
    VoiceIndex,
)
from qbkaldi.model.errors import InputError
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.stats import AffineStats
from qbkaldi.model.system import System

T = TypeVar("T")
VERSION = 1
_DESIGN_VERSION = 2  # which records the features, and is the cohort's version
_DESIGN = "cohort-design"
_SUMMARY = "cohort-summary"
_MEMBER = "cohort-member"
_SAMPLE = "cohort-sample"
_MEMBERS_KEPT = 200  # in memory, between speakers
_AGAIN = "Run `qbkaldi cohort` again: it does only what is missing."
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MemberNote:
    """What a member's file says besides its arrays."""

    stamp: str  # of the speech and the design
    seconds: float
    skipped: list[str]  # why, for each utterance that was not used


@dataclass(frozen=True)
class CohortFolder:
    path: Path

    def member_path(self, speaker: str) -> Path:
        return self.path / "speakers" / file_name(speaker)

    def sample_path(self, speaker: str) -> Path:
        return self.path / "samples" / file_name(speaker)

    def speakers_with_files(self) -> list[str]:
        return sorted(name_in(path.name) for path in (self.path / "speakers").glob("[!.]*"))

    @property
    def design_path(self) -> Path:
        return self.path / "design"

    @property
    def summary_path(self) -> Path:
        return self.path / "summary"

    def write_design(self, design: CohortDesign, stamp: str, features: Mapping[str, str]) -> None:
        """`stamp` is of the choices that shaped it."""
        phonetic = design.phonetic
        meta = {
            "stamp": stamp,
            "model": design.model_fingerprint,
            "names": phonetic.names,
            "origin": phonetic.origin,
            "features": features,
        }
        arrays = {
            **dict(flattened(phonetic.nodes, "phonetic")),
            **dict(flattened(design.regression, "regression")),
            **dict(flattened(design.background, "background")),
            "cells": design.cells,
            "gaussian_cells": design.gaussian_cells,
        }
        write_store(self.design_path, _DESIGN, _DESIGN_VERSION, meta, arrays)

    def design(self) -> tuple[CohortDesign, str]:
        """With its stamp."""
        with _opened(self.design_path, _DESIGN) as stored:
            meta = stored.meta
            arrays = stored.arrays
            nodes = _built(RegressionTree, arrays, "phonetic")
            design = CohortDesign(
                meta["model"],
                phonetic=PhoneticTree(tuple(meta["names"]), nodes, meta["origin"]),
                background=_built(Mixtures, arrays, "background"),
                regression=_built(RegressionTree, arrays, "regression"),
                cells=arrays["cells"],
                gaussian_cells=arrays["gaussian_cells"],
            )
            check_design(design)
            return design, meta["stamp"]

    def features(self) -> dict[str, str]:
        """Empty for a cohort of version 1."""
        with _opened(self.design_path, _DESIGN) as stored:
            return {step: str(phrase) for step, phrase in stored.meta.get("features", {}).items()}

    def write_member(self, speaker: str, member: Member, note: MemberNote) -> None:
        self.member_path(speaker).parent.mkdir(exist_ok=True)
        write_store(
            self.member_path(speaker),
            _MEMBER,
            VERSION,
            vars(note),
            dict(flattened(member, "member")),
        )

    def member(self, speaker: str) -> tuple[Member, MemberNote]:
        with _opened(self.member_path(speaker), _MEMBER) as stored:
            stats = _built(AffineStats, stored.arrays, "member.transform_stats")
            return Member(stats, stored.arrays["member.voices"]), MemberNote(**stored.meta)

    def write_sample(self, speaker: str, sample: Sample, stamp: str) -> None:
        self.sample_path(speaker).parent.mkdir(exist_ok=True)
        write_store(
            self.sample_path(speaker),
            _SAMPLE,
            VERSION,
            {"stamp": stamp},
            dict(flattened(sample, "sample")),
        )

    def sample(self, speaker: str) -> tuple[Sample, str]:
        """With its stamp."""
        with _opened(self.sample_path(speaker), _SAMPLE) as stored:
            return _built(Sample, stored.arrays, "sample"), stored.meta["stamp"]

    def write_summary(
        self, stamps: Mapping[str, str], digest: str, index: VoiceIndex, prior: SpeakerPrior
    ) -> None:
        """`stamps` are the members', in the order of `index`."""
        arrays = {**dict(flattened(index, "index")), **dict(flattened(prior, "prior"))}
        write_store(
            self.summary_path, _SUMMARY, VERSION, {"speakers": stamps, "digest": digest}, arrays
        )

    def stamps(self) -> dict[str, str]:
        """By member."""
        with _opened(self.summary_path, _SUMMARY) as stored:
            return dict(stored.meta["speakers"])

    def cohort(self) -> Cohort:
        """The prior is checked now, and each member when it is first read."""
        design, _ = self.design()
        with _opened(self.summary_path, _SUMMARY) as stored:
            arrays = stored.arrays
            stamps = dict(stored.meta["speakers"])
            digest = stored.meta["digest"]
            strengths = _built(Strengths, arrays, "prior.strengths")
            prior = _built(SpeakerPrior, {**arrays, "prior.strengths": strengths}, "prior")
            index = _built(VoiceIndex, arrays, "index")
            speakers = list(stamps)
            check_summary(index, prior, len(speakers), design)

        @lru_cache(_MEMBERS_KEPT)
        def member(place: int) -> Member:
            found, note = self.member(speakers[place])
            if note.stamp != stamps[speakers[place]] or not member_fits(found, design):
                raise InputError(
                    self.member_path(speakers[place]), "belongs to another cohort.", _AGAIN
                )
            return found

        return Cohort(design, speakers, member, index, prior, digest)


def read_cohort(path: Path, system: System) -> Cohort:
    folder = CohortFolder(path)
    if not folder.design_path.exists() and not folder.summary_path.exists():
        raise InputError(
            path, "is not a cohort.", "Name a folder that `qbkaldi cohort` has finished."
        )
    cohort = folder.cohort()
    if not design_fits(cohort.design, system):
        cure = "Make a cohort with `qbkaldi cohort`, from this model and the same LANG."
        raise InputError(
            path, f"was made for another model than {system.source or 'this one'}.", cure
        )

    features = features_of(system.front_end)
    del features[EARLIER]  # a cohort's priors serve after earlier transforms too
    made_from = folder.features()
    check_features(made_from, features, path)
    if problem := other_analysis(made_from, features):
        _log.warning("%s %s", path, problem)
    return cohort


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[Stored]:
    if not path.exists():
        raise InputError(path, "is missing from the cohort.", _AGAIN)
    read = map_store if kind == _SUMMARY else read_store
    try:
        yield read(path, kind, _newest(kind))
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError(
            path, f"lacks a part of a {kind} file, or its parts do not fit.", _AGAIN
        ) from None


def _newest(kind: str) -> int:
    if kind == _DESIGN:
        return _DESIGN_VERSION
    return VERSION


def _built(kind: type[T], arrays: Mapping[str, Any], name: str) -> T:
    """A dataclass from what `flattened` made of it."""
    values = []
    for field in fields(kind):  # type: ignore[arg-type]
        value = arrays[f"{name}.{field.name}"]
        is_scalar = getattr(value, "ndim", 1) == 0
        values.append(value.item() if is_scalar else value)
    return kind(*values)


def describe(path: Path) -> list[tuple[str, str]] | None:
    if path.is_file() and (kind := kind_of(path)) in (_DESIGN, _SUMMARY, _MEMBER, _SAMPLE):
        version = read_store(path, kind, _newest(kind)).version
        return [("kind", f"a part of a cohort ({kind}), format version {version}")]
    folder = CohortFolder(path)
    if kind_of(folder.design_path) != _DESIGN and kind_of(folder.summary_path) != _SUMMARY:
        return None
    cohort = folder.cohort()
    seconds = 0.0
    for place, speaker in enumerate(cohort.speakers):
        cohort.member(place)  # which checks it
        seconds += folder.member(speaker)[1].seconds

    design = cohort.design
    prior = cohort.prior
    classes = ", ".join(design.phonetic.names[: design.phonetic.nodes.n_leaves])
    version = read_store(folder.design_path, _DESIGN, _DESIGN_VERSION).version
    return [
        ("kind", f"a cohort, format version {version}"),
        ("model fingerprint", design.model_fingerprint),
        ("features", feature_summary(folder.features())),
        ("speakers", str(len(cohort.speakers))),
        ("speech", f"{seconds / 3600:.2f} h"),
        (
            "size per speaker",
            f"{folder.member_path(cohort.speakers[0]).stat().st_size / 1e3:.0f} kB",
        ),
        ("phonetic classes", f"{classes} ({design.phonetic.origin})"),
        ("regression classes", str(design.regression.n_leaves)),
        ("background components", str(design.background.n_gaussians)),
        ("eigenvoices", str(prior.eigenvoices.shape[2])),
        (
            "prior strengths",
            ", ".join(f"{name} {value:.0f}" for name, value in vars(prior.strengths).items()),
        ),
    ]
