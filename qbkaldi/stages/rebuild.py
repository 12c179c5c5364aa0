"""An earlier run's adaptations, made again from its states."""

from pathlib import Path

from qbkaldi.formats.stored.states import read_provenance
from qbkaldi.model.errors import InputError
from qbkaldi.stages.setup import Setup


def check_same_cohort(setup: Setup, state: Path) -> None:
    """A state holds only the speech. Under other priors it gives a model that does not fit the run's transforms."""
    before, now = read_provenance(state).settings.get("cohort"), setup.provenance.settings.get("cohort")
    if before == now:
        return
    if before == "none":
        raise InputError(state, "was made without a cohort.", "Leave out --cohort, or adapt again with it.")
    problem = "was made with a cohort." if now == "none" else "was made with another cohort, or before this one grew."
    raise InputError(state, problem, "Give that cohort as --cohort, or adapt again.")
