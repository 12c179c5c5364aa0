"""Finding methods and formats by their entry points.

Built-in ones are found the same way as any other.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import Field, dataclass
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from inspect import isabstract
from pathlib import Path
from typing import Any, Generic, TypeVar

from qbkaldi.formats.base import SystemFormat
from qbkaldi.methods.base import Method
from qbkaldi.model.errors import InputError, UsageError

T = TypeVar("T", Method[Any], SystemFormat)
# Formats that are tried first; a packed folder is also one of Kaldi's.
_RANKS = {"packed": -2, "kaldi": -1}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plugin:
    name: str
    package: str
    problem: str = ""  # why it cannot be used


class Registry(Generic[T]):
    """Each plugin is imported only when it is asked for, and a broken one spoils no other."""

    def __init__(self, kind: str, base: type[T]) -> None:
        self.kind = kind
        self._base: type[T] = base

    @cached_property
    def _claims(self) -> dict[str, list[EntryPoint]]:
        """By name. Where several claim one, ours comes first."""
        claims: dict[str, list[EntryPoint]] = {}
        points = entry_points(group=f"qbkaldi.{self.kind}s")
        for point in sorted(points, key=_precedence):
            claims.setdefault(point.name, []).append(point)
        return claims

    @property
    def names(self) -> list[str]:
        return list(self._claims)

    def get(self, name: str) -> type[T]:
        if name not in self._claims:
            cure = f"The {self.kind}s are {', '.join(sorted(self.names))}."
            raise UsageError(name or "''", f"no such {self.kind}.", cure)
        first, *rivals = self._claims[name]
        if rivals and not _is_ours(first):
            packages = " and ".join(map(_package, self._claims[name]))
            raise InputError(
                f"the {self.kind} {name}",
                f"{packages} all claim this name.",
                "Uninstall all but one.",
            )
        if rivals:
            _log.warning(
                "%s claims the built-in %s %s, and is ignored.",
                _package(rivals[0]),
                self.kind,
                name,
            )
        return self._load(first)

    def usable(self, names: list[str] | None = None) -> Iterator[type[T]]:
        """Those of `names`, or of all, that load. The others are announced."""
        for name in self.names if names is None else names:
            try:
                yield self.get(name)
            except InputError as error:
                _log.warning("%s: %s", error.where, error.problem)

    def survey(self) -> Iterator[Plugin]:
        for name, points in self._claims.items():
            for point in points:
                others = [
                    _package(other)
                    for other in points
                    if other is not point and not _is_ours(point)
                ]
                clash = f"clashes with {', '.join(others)}." if others else ""
                try:
                    self._load(point)
                    yield Plugin(name, _package(point), clash)
                except InputError as error:
                    yield Plugin(name, _package(point), error.problem)

    def _load(self, point: EntryPoint) -> type[T]:
        try:
            loaded = point.load()
            check_plugin(loaded, self._base)
            if loaded.name != point.name:
                raise TypeError(f"the `name` of {point.value} is not {point.name!r}")
        except (Exception, SystemExit) as error:  # a plugin may fail in any way
            where = f"the {self.kind} {point.name} of {_package(point)}"
            problem = f"cannot be loaded ({type(error).__name__}: {error})."
            raise InputError(where, problem, "Upgrade or uninstall that package.") from None
        return loaded


def check_plugin(kind: Any, base: type) -> None:
    """Raises if `kind` would fail later, where the fault could not be laid at its door."""
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise TypeError(f"{kind!r} is not a subclass of {base.__name__}")
    if isabstract(kind):
        raise TypeError(
            f"{kind.__name__} lacks {', '.join(sorted(vars(kind)['__abstractmethods__']))}"
        )
    if not re.fullmatch(r"[a-z][a-z0-9]*(-[a-z0-9]+)*", str(getattr(kind, "name", ""))):
        raise TypeError(f"the `name` of {kind.__name__} must be small letters, digits and hyphens")
    if any(isinstance(value, Field) for value in vars(kind).values()):
        raise TypeError(
            f"{kind.__name__} has settings, so it needs @dataclass(frozen=True, kw_only=True)"
        )
    kind()  # every field needs a default that passes its own checks


def _precedence(point: EntryPoint) -> tuple[bool, int, str]:
    return not _is_ours(point), _RANKS.get(point.name, 0), point.name


def _is_ours(point: EntryPoint) -> bool:
    return point.value.startswith("qbkaldi.") and point.module.split(".")[1] in (
        "methods",
        "formats",
    )


def _package(point: EntryPoint) -> str:
    return point.dist.name if point.dist else point.module


METHODS: Registry[Method[Any]] = Registry("method", Method)  # type: ignore[type-abstract]
FORMATS: Registry[SystemFormat] = Registry("format", SystemFormat)  # type: ignore[type-abstract]


def format_of(source: Path) -> type[SystemFormat]:
    """The format that recognises `source` by its content."""
    if not source.exists():
        raise InputError(source, "does not exist.", "Name the folder or file that holds the model.")
    for kind in FORMATS.usable():
        try:
            if kind.recognises(source):
                return kind
        except Exception as error:  # a plugin may fail in any way
            _log.warning(
                "the format %s failed on %s (%s: %s).",
                kind.name,
                source,
                type(error).__name__,
                error,
            )

    cure = (
        "A Kaldi system is a folder with final.mdl and tree. "
        "`qbkaldi plugins` lists the other formats."
    )
    if source.is_file() and (source.parent / "final.mdl").exists():
        cure = f"For a Kaldi system, name the folder {source.parent}; its final.mdl is read."
    elif (source / "state").is_dir():
        cure = (
            "It is an output of `qbkaldi adapt`. Name the unadapted system here; "
            "`adapt --state` goes on from this."
        )
    raise InputError(source, "is not a system in any known format.", cure)
