"""Progress bars, and announcing many things in few lines."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

_MOST_LINES = 10
_log = logging.getLogger(__name__)


@contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[[int], object]]:
    """Yields a function that takes the number of units just done.

    The bar shows only on a terminal.
    """
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, leave=False) as bar:
        yield bar.update


def announce(warnings: Sequence[str], whole_list: str) -> None:
    """Log the first few, and say where the rest are."""
    for warning in warnings[:_MOST_LINES]:
        _log.warning("%s", warning)
    if len(warnings) > _MOST_LINES:
        _log.warning("and %d more like these; see %s.", len(warnings) - _MOST_LINES, whole_list)
