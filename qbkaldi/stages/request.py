"""What a command is asked to do, in a form that can be handed to jobs and written in a report."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from qbkaldi.formats.stored.statistics import Origin
from qbkaldi.model.errors import UsageError
from qbkaldi.stages.options import AnyPath, Options, option


@dataclass(frozen=True, kw_only=True)
class Request(Origin):
    """A system and its methods, the speech to work on, and where the result goes.

    Paths are kept as typed.
    """

    data: str
    out: str = ""
    ali: str | None = None
    graph: str | None = None
    state: str | None = None
    adapted: str | None = None  # an earlier output, to be evaluated

    def __post_init__(self) -> None:
        if self.ali and self.graph:
            raise UsageError(
                "--ali and --graph", "both say where the labels come from.", "Give only one."
            )

    @classmethod
    def of(
        cls, options: Mapping[str, Any], method: str | None = None, **paths: AnyPath | None
    ) -> Self:
        """From the arguments of a function of the Python API. `paths` are named as the fields."""
        given: dict[str, Any] = {"cohort": None, **Options(paths).values}
        return cls(
            folder=os.getcwd(), method=method or "", settings=Options(options).values, **given
        )

    @property
    def inputs(self) -> list[Path]:
        """What the output may not replace. It may replace `state`, to go on in place."""
        named = [self.data, self.lang, self.source, self.cohort, self.ali, self.graph, self.adapted]
        for key, value in self.settings.items():
            # It is copied into the output, so it may be the one that is there.
            if key == "phone_map":
                continue
            if (
                isinstance(value, str)
                and os.path.exists(value)
                and ("/" in value or key.endswith("_dir"))
            ):
                named.append(value)
        return [Path(path) for path in named if path]

    def command(self, name: str) -> str:
        """The shell command `qbkaldi NAME` that makes this request."""
        values = {key: value for key, value in self._named.items() if value}
        words = ["qbkaldi", name]
        for key, value in {**values, **self.settings}.items():
            text = str(value).lower() if isinstance(value, bool) else value
            words.append(f"{option(key)}={text}")
        for path in (self.data, self.lang or "", self.source, self.out):
            words.append(f"./{path}" if path.startswith("-") else path)
        return shlex.join(words)

    @property
    def arguments(self) -> dict[str, Any]:
        """As a report holds them."""
        paths = {"data": self.data, "lang": self.lang, "source": self.source, "out": self.out}
        return {**paths, **self._named, "options": dict(self.settings)}

    @property
    def _named(self) -> dict[str, str | None]:
        return {
            "method": self.method,
            "cohort": self.cohort,
            "ali": self.ali,
            "graph": self.graph,
            "state": self.state,
        }


def path_of(text: str | None) -> Path | None:
    return Path(text) if text else None
