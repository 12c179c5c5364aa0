"""Keeping the states of an earlier result that hold speech which the new one lacks."""

import logging
from pathlib import Path

from qbkaldi.formats.disk.folders import set_aside
from qbkaldi.formats.stored.states import read_heard
from qbkaldi.formats.stored.store import kind_of
from qbkaldi.model.errors import InputError

_log = logging.getLogger(__name__)


def keep_earlier_states(out: Path, work: Path) -> None:
    """Call it when `work` is whole.

    A state can be made again from its speech, so one is let go if its successor has heard all of
    that.
    """
    states = sorted((out / "state").glob("*.state"))
    n_lost = sum(not _is_succeeded(path, work / "state" / path.name) for path in states)
    if not n_lost:
        return
    place = set_aside([*states, *out.glob("report.json")], out, work)
    _log.warning(
        "%d of the %d states in %s hold speech that this run has not heard, so all are kept in %s. "
        "Go on from them with --state %s, or remove that folder.",
        *(n_lost, len(states), out, place, place),
    )


def _is_succeeded(earlier: Path, later: Path) -> bool:
    try:
        return later.exists() and (
            later.samefile(earlier) or read_heard(later).has_heard_all_of(read_heard(earlier))
        )
    except InputError:  # one of a later version, or a damaged one that may yet be rescued
        return kind_of(earlier) is None
