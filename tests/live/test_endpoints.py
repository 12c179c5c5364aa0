"""Where utterances begin and end, from levels in dB at 100 frames a second."""

import numpy as np
import pytest

from qbkaldi.engine.endpoints import Endpointer, EndpointSettings
from qbkaldi.model.stream import MUTED

ENDPOINTER = Endpointer(EndpointSettings(), 0.01)


def runs(*pairs):
    return np.concatenate([np.full(length, value) for value, length in pairs])


@pytest.mark.parametrize(
    ("levels", "beginning"),
    [
        (runs((30.0, 300), (60.0, 10)), 280),
        (runs((60.0, 30), (30.0, 10)), 0),
        (runs((30.0, 100), (34.0, 100), (38.0, 100)), None),
        (runs((MUTED, 50), (30.0, 200)), None),
    ],
    ids=[
        "speech after noise",
        "speech from the start",
        "noise that grows slowly",
        "a microphone that comes on",
    ],
)
def test_an_utterance_begins_a_margin_before_its_first_loud_frame(levels, beginning):
    assert ENDPOINTER.beginning(levels) == beginning


def test_a_new_steady_noise_is_loud_for_a_second_only():
    assert np.flatnonzero(ENDPOINTER.loud(runs((30.0, 20), (50.0, 300)))).tolist() == list(
        range(20, 120)
    )


def test_a_dip_below_the_noise_does_not_make_the_noise_loud():
    levels = runs((30.0, 20), (60.0, 30), (20.0, 4), (30.0, 50))
    assert np.flatnonzero(ENDPOINTER.loud(levels)).tolist() == list(range(20, 50))


def test_a_click_is_not_speech():
    assert not ENDPOINTER.has_speech(runs((False, 20), (True, 8), (False, 50)))
    assert ENDPOINTER.has_speech(runs((False, 20), (True, 12), (False, 50)))


@pytest.mark.parametrize(
    ("speech", "cost_of_ending", "pause"), [(100, 0, 50), (100, np.inf, 100), (2225, 0, 25)]
)
def test_the_pause_is_longer_where_an_end_is_unlikely_and_shorter_in_a_long_utterance(
    speech, cost_of_ending, pause
):
    assert not ENDPOINTER.has_ended(runs((True, speech), (False, pause - 1)), cost_of_ending)
    assert ENDPOINTER.has_ended(runs((True, speech), (False, pause)), cost_of_ending)


@pytest.mark.parametrize(("speech", "margin"), [(40, 6), (400, 20)])
def test_a_single_word_gets_less_of_a_margin(speech, margin):
    spoken = runs((False, 50), (True, speech), (False, 50))
    assert ENDPOINTER.with_margins(spoken) == slice(50 - margin, 50 + speech + margin)
