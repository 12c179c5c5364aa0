"""Options by the names that they have on the command line, shared out among the settings that they
belong to.
"""

import logging
from collections.abc import Mapping
from difflib import get_close_matches
from os import PathLike, fspath
from typing import Any, TypeVar

from qbkaldi.model.errors import UsageError
from qbkaldi.model.settings import Settings, declared
from qbkaldi.stages.plugins import FORMATS, METHODS

AnyPath = str | PathLike[str]
S = TypeVar("S", bound=Settings)
_log = logging.getLogger(__name__)


def keyword(option: str) -> str:
    """`--qb-forgetting` gives `qb_forgetting`."""
    return option.lstrip("-").replace("-", "_")


def option(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def keywords_of(kind: type[Settings]) -> dict[str, str]:
    """The field of each of `kind`'s keywords."""
    return {keyword(kind.option(field.name)): field.name for field in declared(kind)}


def values_of(*settings: Settings) -> dict[str, Any]:
    """Every value of `settings`, by keyword."""
    values = {}
    for each in settings:
        for key, field in keywords_of(type(each)).items():
            values[key] = getattr(each, field)
    return values


def _plain(value: Any) -> Any:
    """Paths and NumPy's numbers as JSON can hold them."""
    if isinstance(value, PathLike):
        return fspath(value)
    if hasattr(value, "item"):
        return value.item()
    return value


class Options:
    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = {keyword(key): _plain(value) for key, value in values.items()}
        self._known: set[str] = set()

    def build(self, kind: type[S], defaults: Mapping[str, Any] | None = None) -> S:
        """`defaults`, by field, replace those of `kind`."""
        fields = keywords_of(kind)
        self._known |= fields.keys()
        given = {field: self.values[key] for key, field in fields.items() if key in self.values}
        return kind(**{**(defaults or {}), **given})

    def check_all_used(self) -> None:
        """Refuse an unknown option.

        One for a method or format that is not in use is only announced.
        """
        unused = sorted(self.values.keys() - self._known)
        if not unused:
            return
        kinds: list[Any] = [*METHODS.usable(), *FORMATS.usable()]
        owners = {key: kind.name for kind in kinds for key in keywords_of(kind)}
        for key in unused:
            if key not in owners:
                near = get_close_matches(key, [*self._known, *owners], 1)
                cure = f"Did you mean {option(near[0])}?" if near else ""
                raise UsageError(option(key), "no such option.", cure)
            _log.warning("%s has no effect, since %s is not in use.", option(key), owners[key])
