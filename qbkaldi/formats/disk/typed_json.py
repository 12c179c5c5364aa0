"""Dataclasses from JSON that may be damaged: every value must be of its field's type."""

import dataclasses
import types
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

T = TypeVar("T")
_hints = cache(get_type_hints)


def from_json(kind: type[T], values: Any) -> T:
    """Raises TypeError where a field is missing, unknown or of another type."""
    return _typed(kind, values)


def _typed(hint: Any, value: Any) -> Any:
    origin = get_origin(hint)
    parts = get_args(hint)
    if origin is types.UnionType:  # only `X | None`
        if value is None:
            return None
        return _typed(parts[0], value)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint) and isinstance(value, dict):
        return hint(**{name: _typed(_hints(hint).get(name), item) for name, item in value.items()})
    if origin in (dict, Mapping) and isinstance(value, dict):
        return {key: _typed(parts[1], item) for key, item in value.items()}
    if origin is list and isinstance(value, list):
        return [_typed(parts[0], item) for item in value]
    if hint is Any or type(value) is hint or (hint is float and type(value) is int):
        return value
    raise TypeError(f"expected {hint}")
