"""From an utterance's labels to the string of phones that they claim."""

import numpy as np

from qbkaldi.methods.fit.claims import Claim
from qbkaldi.methods.fit.sketch import Sketch
from qbkaldi.model.posteriors import Posteriors

# Each label is its own state: 1 is silence, 2 and 3 are one phone, 4 and 5 another, and 6 is noise.
STATES = np.arange(7)
SKETCH = Sketch(
    np.zeros((7, 1)),
    np.ones((7, 1)),
    silent=np.isin(STATES, [0, 1, 6]),
    phones=np.array([-1, 0, 1, 1, 2, 2, 3]),
    label_states=STATES,
)
VAGUE = STATES == 6


def test_a_phone_said_twice_is_two_phones_and_noise_claims_nothing():
    labels = Posteriors.from_alignment(np.array([1, 2, 2, 3, 2, 3, 6, 6, 4, 5, 1]))
    claim = Claim.of(labels, SKETCH, VAGUE)
    assert claim.phones == ((2, 3), (2, 3), (4, 5))
    assert claim.frames.tolist() == [0, 1, 2, 3, 4, 5, 8, 9, 10]
    assert claim.starts.tolist() == [1, 4, 6]


def test_each_frames_likeliest_label_counts():
    weights = np.array([0.4, 0.6, 0.9, 0.1], np.float32)
    labels = Posteriors(2, np.array([0, 0, 1, 1]), np.array([2, 4, 5, 3]), weights)
    assert Claim.of(labels, SKETCH, VAGUE).phones == ((4, 5),)
