from contextlib import chdir

import pytest

from qbkaldi import make_cohort
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.supervision import Supervision


@pytest.fixture(scope="session")
def cohort(demo_system, tmp_path_factory):
    """Of the demo's 22 training speakers. Tests only read it."""
    out = tmp_path_factory.mktemp("cohort") / "cohort"
    with chdir(demo_system):
        make_cohort("data/train", "lang", "exp", out, components=32)
    return out


@pytest.fixture(scope="session")
def setup(demo_system, cohort):
    return Setup(demo_system / "exp", demo_system / "lang", Options({}), cohort=cohort)


@pytest.fixture(scope="session")
def voices(demo_system, setup):
    """The utterances of each speaker who is not in the cohort."""
    with chdir(demo_system):
        corpus = setup.open_corpus(demo_system / "data/adapt")
        return {
            speaker: list(Supervision(corpus).batch(names))
            for speaker, names in corpus.speakers.items()
        }
