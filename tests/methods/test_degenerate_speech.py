"""One frame, a constant dimension or silence alone never gives a NaN or a wild model, and backing
off is reported.
"""

from dataclasses import replace

import numpy as np
import pytest
from support.systems import assert_same_model, chain_of

from qbkaldi import Adapter
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.auto.method import Auto
from qbkaldi.methods.fmllr import Fmllr
from qbkaldi.methods.map import Map
from qbkaldi.methods.mllr import Mllr
from qbkaldi.methods.quasi_bayes import QuasiBayes
from qbkaldi.methods.vfs import MapVfs, Vfs
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import InputError
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.transforms import apply

pytestmark = pytest.mark.filterwarnings("error")
EAGER = {"min_count": 0.0, "back_off": True}
CHAINS = {
    "auto": [Auto()],
    "qb": [
        QuasiBayes(
            update="mvwt", prior="flat", prior_weight=10.0, variance_ratio=1.0, variance_floor=0.1
        )
    ],
    "map": [Map(update="mvw", mean_tau=10.0, variance_tau=50.0)],
    "vfs": [Vfs(min_count=0.1, neighbours=6)],
    "map-vfs": [MapVfs(min_count=0.1, neighbours=6)],
    "mllr": [Mllr(min_count=300.0, back_off=True, variances=True, silence_weight=1.0)],
    "fmllr": [Fmllr(min_count=300.0, back_off=True, silence_weight=0.01)],
    "fmllr by class": [Fmllr(classes=4, min_count=300.0, back_off=True, silence_weight=0.01)],
    **{f"eager {form} fmllr": [Fmllr(type=form, **EAGER)] for form in ("full", "block", "diag")},
    "eager mllr": [Mllr(variances=True, classes=1, **EAGER)],
}
CHAINS["fmllr+mllr+qb"] = CHAINS["fmllr"] + CHAINS["mllr"] + CHAINS["qb"]


@pytest.fixture(scope="module")
def demo(demo_system):
    """The demo system, and one speaker's frames and labels laid end to end."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(demo_system)
        adapter = Adapter("exp", "lang", method="qb")
        utterances = list(adapter.utterances("data/adapt")["deep"])
    chain = adapter._chain
    labels = [chain.labeller.label(each, Likelihoods(adapter.model)).ids for each in utterances]
    return (
        chain.context,
        np.concatenate([each.frames for each in utterances]),
        np.concatenate(labels),
    )


def degenerate(demo, kind):
    context, frames, labels = demo
    silent = context.silent_labels[labels]
    chosen = {"one frame": np.flatnonzero(~silent)[20:21], "silence": np.flatnonzero(silent)}.get(
        kind, slice(None)
    )
    frames, labels = frames[chosen].copy(), labels[chosen]
    if kind == "constant dimension":
        frames[:, 5] = 0.25
    if kind == "constant frames":
        frames[:] = 0
    return Utterance(kind, frames, None, Posteriors.from_alignment(labels))


@pytest.mark.parametrize("kind", ["one frame", "silence", "constant dimension", "constant frames"])
@pytest.mark.parametrize("name", CHAINS)
def test_the_result_is_finite_and_tame(demo, name, kind):
    context, frames, labels = demo
    chain, before = chain_of(context.system, *CHAINS[name]), context.system.model.mixtures
    update = chain.update(chain.start(), [degenerate(demo, kind)], measure=True)
    adaptation, after = update.adaptation, update.adaptation.model.mixtures
    after.check(name)
    assert np.isfinite(adaptation.model.log_probs).all() and np.isfinite(update.gain.seen)
    assert (after.variances > 0.005 * before.variances).all()
    assert np.abs(after.means).max() < 3 * np.abs(frames).max()
    for matrix in adaptation.transform.matrices if adaptation.transform else ():
        assert (apply(matrix, frames).std(axis=0) < 3 * frames.std(axis=0)).all()
    # The speaker's real speech must not suffer.
    if kind in ("one frame", "silence") and not name.startswith("eager"):
        spoken = ~context.silent_labels[labels]
        real = frames[spoken], Posteriors.from_alignment(labels[spoken])
        change = chain.likelihoods(adaptation).total(*real) - chain.likelihoods(
            chain.unadapted
        ).total(*real)
        assert change / spoken.sum() > -0.1


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("fmllr", "one frame", "below --fmllr-min-count"),
        ("fmllr", "silence", "below --fmllr-min-count"),
        ("fmllr", "constant dimension", "too uniform for 1 of 1 full transforms; used offset"),
        ("eager diag fmllr", "constant dimension", "used offset"),
        ("eager full fmllr", "one frame", "used offset"),
        ("mllr", "one frame", "below --mllr-min-count"),
        ("mllr", "silence", "silence"),
        ("mllr", "constant dimension", "variance"),
        ("vfs", "one frame", "means are left as they are"),
        ("map-vfs", "silence", "means are left as they are"),
        ("qb", "constant frames", "--qb-variance-floor"),
    ],
)
def test_backing_off_is_reported(demo, name, kind, words):
    chain = chain_of(demo[0].system, *CHAINS[name])
    fallbacks = chain.update(chain.start(), [degenerate(demo, kind)]).adaptation.fallbacks
    assert any(words in fallback for fallback in fallbacks), fallbacks


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (np.zeros((0, 4)), "no frames"),
        (np.zeros((1, 4)), "cannot be aligned"),
        (np.full((50, 4), np.nan), "NaN"),
        (np.full((50, 4), 1e30), "huge"),
    ],
)
def test_an_unusable_utterance_is_skipped_and_leaves_no_trace(system, speech, frames, words):
    chain = chain_of(system, *CHAINS["qb"])
    update = chain.update(
        chain.start(), [speech[0], Utterance("bad", frames.astype(np.float32), ["ab"]), speech[1]]
    )
    assert [(skip.where, words in skip.problem) for skip in update.skipped] == [("bad", True)]
    assert_same_model(
        update.adaptation.model, chain.update(chain.start(), speech[:2]).adaptation.model
    )


@pytest.mark.parametrize("label", [-1, 0, 99999])
def test_posteriors_over_labels_that_the_model_lacks_are_refused(system, speech, label):
    chain = chain_of(system, *CHAINS["qb"])
    posteriors = Posteriors.from_alignment(np.full(len(speech[0].frames), label))
    with pytest.raises(InputError, match=f"transition-id {label}"):
        chain.update(chain.start(), [replace(speech[0], posteriors=posteriors)])
