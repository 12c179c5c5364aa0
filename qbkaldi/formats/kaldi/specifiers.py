"""Kaldi's names for tables: `ark:FILE`, `scp,p:FILE`, `ark,t,scp:FILE,INDEX`."""

from dataclasses import dataclass
from pathlib import Path

from qbkaldi.formats.kaldi.streams import FileName, is_pipe
from qbkaldi.model.errors import InputError

_READ_OPTIONS = frozenset({"b", "t", "o", "no", "p", "np", "s", "ns", "cs", "ncs", "bg"})
_WRITE_OPTIONS = frozenset({"b", "t", "f", "nf", "p"})


@dataclass(frozen=True)
class Specifier:
    archive: FileName | None
    script: FileName | None
    options: frozenset[str] = frozenset()


def is_specifier(name: FileName) -> bool:
    if not isinstance(name, str) or ":" not in name:
        return False
    options = name.partition(":")[0].split(",")
    return "ark" in options or "scp" in options


def _split(text: str, allowed: frozenset[str]) -> tuple[list[str], frozenset[str], str]:
    prefix, _, name = text.partition(":")
    if not is_specifier(text) or not name.strip():
        raise InputError(
            text,
            "does not name a table.",
            "Write ark:FILE for an archive, or scp:FILE for a script.",
        )
    kinds = [word for word in prefix.split(",") if word in ("ark", "scp")]
    options = frozenset(prefix.split(",")) - set(kinds)
    if unknown := options - allowed:
        raise InputError(
            text,
            f"has the unknown option {min(unknown)!r}.",
            f"Options: {', '.join(sorted(allowed))}.",
        )
    return kinds, options, name.strip()


def parse_rspecifier(rspecifier: FileName) -> Specifier:
    """A `Path` is a script if it ends in `.scp`, and otherwise an archive."""
    if isinstance(rspecifier, Path):
        if rspecifier.suffix == ".scp":
            return Specifier(None, rspecifier)
        return Specifier(rspecifier, None)
    kinds, options, name = _split(rspecifier, _READ_OPTIONS)
    if len(kinds) > 1:
        raise InputError(
            rspecifier, "names more than one table to read.", "Write either ark:FILE or scp:FILE."
        )
    if kinds == ["ark"]:
        return Specifier(name, None, options)
    return Specifier(None, name, options)


def parse_wspecifier(wspecifier: FileName) -> Specifier:
    """A `Path` is a binary archive."""
    if isinstance(wspecifier, Path):
        return Specifier(wspecifier, None)
    kinds, options, name = _split(wspecifier, _WRITE_OPTIONS)
    if kinds == ["ark"]:
        return Specifier(name, None, options)
    archive, _, script = name.partition(",")
    if kinds != ["ark", "scp"] or not archive or not script:
        raise InputError(
            wspecifier, "cannot be written.", "Write ark:FILE, ark,t:FILE or ark,scp:FILE,INDEX."
        )
    if archive == "-" or is_pipe(archive) or archive.endswith(".gz"):
        raise InputError(
            wspecifier,
            "an index can point only into a plain file.",
            "Name an uncompressed archive.",
        )
    return Specifier(archive, script, options)
