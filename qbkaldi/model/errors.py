"""The errors that users can cause, and can cure."""

from os import PathLike


class InputError(Exception):
    """Bad input. Commands print it without a traceback and exit with status 1.

    `where` names the file and the place in it, `problem` says what was found and what was expected,
    and `cure` says what to try.
    """

    def __init__(self, where: str | PathLike[str], problem: str, cure: str = "") -> None:
        super().__init__(str(where), problem, cure)
        self.where = str(where)
        self.problem = problem
        self.cure = cure

    def __str__(self) -> str:
        if self.where:
            text = f"{self.where}: {self.problem}"
        else:
            text = self.problem
        if not self.cure:
            return text
        return f"{text}\n  {self.cure}"


class UsageError(InputError):
    """A setting is unknown, out of range, or at odds with another. Commands exit with status 2."""


class UnusableUtterance(InputError):
    """One utterance cannot be used, though the others may be.

    Stages skip it, announce it and count it.
    """
