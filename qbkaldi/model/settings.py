"""Settings as dataclass fields.

Commands derive their options from them, so each is declared once.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, TypeVar

from qbkaldi.model.errors import UsageError

T = TypeVar("T")


def setting(
    default: T,
    doc: str,
    *,
    low: float | None = None,
    high: float | None = None,
    choices: Sequence[str] = (),
) -> T:
    """Declare a bool, int, float or str field of a `Settings` class.

    `low` and `high` are inclusive.
    """
    metadata = {"doc": doc, "low": low, "high": high, "choices": choices}
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """A frozen dataclass that checks its `setting` fields when it is made."""

    def __post_init__(self) -> None:
        for field in declared(self):
            value = getattr(self, field.name)
            if expected := _unmet(field, value):
                raise UsageError(self.option(field.name), f"got {value!r}; expected {expected}.")

    @classmethod
    def option(cls, field_name: str) -> str:
        """The command-line option of a field.

        A class with a `name` puts it first: `--qb-forgetting`.
        """
        prefix = getattr(cls, "name", "")
        if prefix:
            name = f"{prefix}-{field_name}"
        else:
            name = field_name
        return "--" + name.replace("_", "-")

    def as_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in declared(self)}


def declared(settings: Settings | type[Settings]) -> list[dataclasses.Field[Any]]:
    """The fields that were made with `setting`."""
    return [field for field in dataclasses.fields(settings) if "doc" in field.metadata]


def _unmet(field: dataclasses.Field[Any], value: Any) -> str:
    """What `value` should have been, or nothing if it will do."""
    choices = field.metadata["choices"]
    if choices:
        if value in choices:
            return ""
        return "one of " + ", ".join(choices)
    if isinstance(field.default, bool | str):
        if isinstance(value, type(field.default)):
            return ""
        return f"a {type(field.default).__name__}"

    whole = isinstance(field.default, int)
    is_number = hasattr(value, "__index__" if whole else "__float__")
    if not is_number or not math.isfinite(value):
        return "a whole number" if whole else "a finite number"
    low = field.metadata["low"]
    high = field.metadata["high"]
    if low is not None and value < low:
        return f"at least {low:g}"
    if high is not None and value > high:
        return f"at most {high:g}"
    return ""
