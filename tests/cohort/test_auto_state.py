"""What `auto` keeps of a speaker, and how much speech its first pass hears."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qbkaldi.formats.stored.states import flattened, read_state, restored, write_state
from qbkaldi.formats.stored.store import read_store, write_store
from qbkaldi.methods.auto import constants
from qbkaldi.methods.auto.method import Auto
from qbkaldi.methods.auto.sketch import AffineSketch
from qbkaldi.methods.auto.state import AutoState
from qbkaldi.model.errors import InputError
from qbkaldi.model.stats import AffineStats


def after(setup, utterances, state=None, **options):
    return setup.chain.update(state or setup.chain.start(), utterances, **options)


def reloaded(setup, state, path):
    write_state(path, state, setup.provenance)
    return read_state(path, setup.chain.start(), setup.provenance)


def numbers(adaptation):
    mixtures = adaptation.model.mixtures
    return adaptation.transform.matrix, mixtures.means, mixtures.variances, mixtures.weights


def test_a_state_is_small_and_grows_with_what_was_heard(setup, voices, tmp_path):
    sizes = []
    for n in (1, 4):
        write_state(tmp_path / "state", after(setup, voices["deep"][:n]).state, setup.provenance)
        sizes.append((tmp_path / "state").stat().st_size)
    assert sizes[0] < min(sizes[1], 150_000)


@pytest.mark.parametrize("most", [3000, 0])
def test_saving_changes_nothing(setup, voices, tmp_path, monkeypatch, most):
    monkeypatch.setattr(constants, "MOST_SKETCHED_FRAMES", most)
    state = after(setup, voices["deep"][:1]).state
    assert (state.parts[0].sketch is not None) == bool(most)
    steady = after(setup, voices["deep"][1:2], state)
    resumed = after(setup, voices["deep"][1:2], reloaded(setup, state, tmp_path / "state"))
    for pair in zip(numbers(steady.adaptation), numbers(resumed.adaptation), strict=True):
        assert_array_equal(*pair)


def test_rounding_a_young_state_hardly_moves_the_result(setup, voices, monkeypatch):
    def result():
        state = after(setup, voices["high"][:2]).state
        return numbers(after(setup, voices["high"][2:4], state).adaptation)

    rounded = result()
    monkeypatch.setattr(constants, "MOST_SKETCHED_FRAMES", 0)
    transform, means, variances, weights = result()
    assert_allclose(rounded[0], transform, atol=2e-3)
    # On average, since a Gaussian at the edge of having a say may fall on the other side.
    assert np.abs((rounded[1] - means) / np.sqrt(variances)).mean() < 1e-3
    assert np.abs(rounded[2] / variances - 1).mean() < 1e-3
    assert np.abs(rounded[3] - weights).mean() < 1e-4


def test_frames_far_from_zero_keep_their_scatter_in_a_sketch():
    rng = np.random.default_rng(0)
    inputs = np.column_stack([1000 + rng.normal(size=(50, 3)), np.ones(50)])
    squares = np.einsum("ti,tj,tk->ijk", rng.uniform(1, 2, (50, 3)), inputs, inputs)
    linear = rng.normal(size=(3, 50)) @ inputs
    stats = AffineStats(np.array([50.0]), linear[None], squares[:, *np.tril_indices(4)][None])
    found = AffineSketch.of(stats).stats()
    centring = np.eye(4)
    centring[:3, 3] = -1000
    assert_allclose(centring @ (found.matrices() - squares) @ centring.T, 0, atol=0.02)
    assert_allclose((found.linear[0] - linear) @ centring.T, 0, atol=0.02)


def test_a_state_of_version_1_goes_on(setup, voices, tmp_path):
    """Those hold the statistics themselves, with a row for every Gaussian."""
    state = after(setup, voices["deep"][:1]).state
    part = state.parts[0]
    padded = AutoState(part.affine, part.evidence.folded(part.evidence.scaled(0)))
    path = tmp_path / "state"
    write_state(path, replace(state, parts=(padded,)), setup.provenance)
    stored = read_store(path, "speaker-state", 2)
    assert "parts.0.evidence.raw.sums" in stored.arrays
    arrays = {key: value for key, value in stored.arrays.items() if key not in ("contents", "cmvn")}
    write_store(path, "speaker-state", 1, stored.meta, arrays)
    old = read_state(path, setup.chain.start(), setup.provenance)
    results = [after(setup, voices["deep"][1:2], each).adaptation for each in (old, state)]
    for pair in zip(*map(numbers, results), strict=True):
        assert_allclose(*pair, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("evidence.ids", lambda ids: ids + 10**6),
        ("evidence.counts", lambda counts: -counts),
        ("evidence.means.codes", lambda codes: codes[1:]),
        ("affine.deviations", lambda values: 1e90 * values.astype(float)),
    ],
)
def test_a_damaged_sketch_is_refused(setup, voices, tmp_path, name, damage):
    arrays = dict(flattened(after(setup, voices["deep"][:1]).state))
    arrays = {key: np.asarray(value) for key, value in arrays.items()}
    arrays[f"parts.0.sketch.{name}"] = damage(arrays[f"parts.0.sketch.{name}"])
    with pytest.raises(InputError, match="do not fit"):
        restored(setup.chain.start(), arrays, tmp_path)


def test_a_sketch_may_have_its_deviations_in_16_bits(setup, voices, tmp_path):
    state = after(setup, voices["deep"][:1]).state
    arrays = {key: np.asarray(value) for key, value in flattened(state)}
    deviations = "parts.0.sketch.evidence.deviations"
    arrays[f"{deviations}.codes"] = 256 * arrays[f"{deviations}.codes"].astype(np.uint16)
    arrays[f"{deviations}.steps"] = arrays[f"{deviations}.steps"] / 256
    found = restored(setup.chain.start(), arrays, tmp_path)
    assert_array_equal(found.parts[0].evidence.raw.squares, state.parts[0].evidence.raw.squares)


@pytest.fixture
def collected(monkeypatch):
    """The frames of each call of `collect`. A rough estimate needs only one here."""
    monkeypatch.setattr(constants, "ROUGH_FRAMES", 1)
    calls = []
    collect = Auto.collect

    def counting(self, speech, *arguments):
        calls.append(len(speech.frames))
        return collect(self, speech, *arguments)

    monkeypatch.setattr(Auto, "collect", counting)
    return calls


def frames_of(utterances):
    return sum(len(each.frames) for each in utterances)


def test_the_first_pass_hears_a_third_or_else_enough_frames(setup, voices, collected, monkeypatch):
    nine = voices["deep"][:9]
    after(setup, nine)
    monkeypatch.setattr(constants, "ROUGH_FRAMES", frames_of(nine[::3]) + 1)
    after(setup, nine)
    third = frames_of(nine[::3])
    assert collected == [third, frames_of(nine), third + len(nine[1].frames), frames_of(nine)]


def test_a_stream_needs_one_pass_until_it_is_refreshed(setup, voices, collected):
    state = after(setup, voices["deep"][:4]).state
    collected.clear()
    after(setup, voices["deep"][4:5], state)
    assert len(collected) == 1
    after(setup, voices["deep"][4:5], setup.chain.refreshed(state, 0))
    assert len(collected) == 3


def test_a_first_pass_goes_past_what_it_cannot_use(setup, voices, collected):
    first, second, third = voices["deep"][:3]
    update = after(setup, [replace(first, frames=first.frames[:2]), second, third, second])
    assert update.state.n_utterances == len(update.skipped) == 2
    assert collected == [len(second.frames), frames_of([second, third])]


def test_measuring_the_gain_does_not_move_the_first_pass(setup, voices, collected):
    plain = after(setup, voices["deep"][:9])
    measured = after(setup, voices["deep"][:9], measure=True)
    assert measured.gain.unseen > 0
    assert_allclose(numbers(measured.adaptation)[1], numbers(plain.adaptation)[1], atol=1e-3)
