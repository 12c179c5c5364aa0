"""How the frames behind a stored result were made.

Under other features its sums mean something else.
"""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from qbkaldi.model.corpus import content_digest
from qbkaldi.model.errors import InputError
from qbkaldi.model.features import FeaturePipeline
from qbkaldi.model.front_end import FrontEnd

EARLIER = "earlier"
_ANALYSIS = "analysis"
_OF_THE_RECORDING = ("channel", "dither")


def features_of(front_end: FrontEnd) -> dict[str, str]:
    """A phrase for each step that is known.

    Files hold these, so their wording is a part of the stored formats.
    """
    steps = {}
    if front_end.qualifiers:
        derivatives = front_end.qualifiers.derivatives
        windows = list(derivatives.windows[: front_end.qualifiers.kind.order])
        steps["derivatives"] = f"HTK's derivative windows {windows}"
        if derivatives.simple:
            steps["derivatives"] += " and simple differences"
    if front_end.own_pipeline:
        steps |= pipeline_steps(front_end.own_pipeline)
    steps[EARLIER] = "earlier transforms" if front_end.earlier else "no earlier transforms"
    if front_end.analysis:
        options = asdict(front_end.analysis)
        kept = [f"{key}={value}" for key, value in options.items() if key not in _OF_THE_RECORDING]
        steps[_ANALYSIS] = "; ".join(kept)
    return steps


def pipeline_steps(pipeline: FeaturePipeline) -> dict[str, str]:
    steps = {
        "cmvn": "no CMVN",
        "deltas": "no deltas",
        "splice": "no splicing",
        "projection": "no projection",
    }
    if pipeline.cmvn.norm_means:
        steps["cmvn"] = (
            "CMVN of means and variances" if pipeline.cmvn.norm_vars else "CMVN of means"
        )
        if pipeline.cmvn.skip_dims:
            steps["cmvn"] += f" except in dimensions {sorted(pipeline.cmvn.skip_dims)}"
    if pipeline.deltas and pipeline.deltas.order:
        steps["deltas"] = (
            f"deltas of order {pipeline.deltas.order} and window {pipeline.deltas.window}"
        )
    if pipeline.splice and pipeline.splice.factor > 1:
        steps["splice"] = f"splicing of {pipeline.splice.left} + 1 + {pipeline.splice.right} frames"
    if pipeline.lda is not None:
        steps["projection"] = f"the projection {content_digest(pipeline.lda) % 2**32:08x}"
    return steps


def feature_summary(steps: Mapping[str, str]) -> str:
    if not steps:
        return "not recorded"
    taken = [
        phrase
        for step, phrase in steps.items()
        if step != _ANALYSIS and not phrase.startswith("no ")
    ]
    return ", ".join(taken) or "as they are stored"


def other_features(found: Mapping[str, str], expected: Mapping[str, str]) -> str | None:
    """What differs, as the end of a sentence.

    A step that either side does not know is taken to agree.
    """
    for step, before in found.items():
        now = expected.get(step, before)
        if step != _ANALYSIS and now != before:
            return f"was made from features with {before}; these have {now}."
    return None


def check_features(found: Mapping[str, str], expected: Mapping[str, str], path: Path) -> None:
    if problem := other_features(found, expected):
        raise InputError(
            path,
            problem,
            "Use the system's files and options with which it was made, or make it again.",
        )


def other_analysis(found: Mapping[str, str], expected: Mapping[str, str]) -> str | None:
    """As `other_features`. This is no error, since other options may suit other recordings."""
    now = _analysis_options(expected)
    for key, value in _analysis_options(found).items():
        if now.get(key, value) != value:
            return (
                f"was made for features with {key.replace('_', '-')} {value}, "
                f"and these have {now[key]}."
            )
    return None


def _analysis_options(steps: Mapping[str, str]) -> dict[str, str]:
    options = {}
    for option in steps.get(_ANALYSIS, "").split("; "):
        key, _, value = option.partition("=")
        options[key] = value
    return options
