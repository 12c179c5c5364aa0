"""One run at a time for each output."""

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qbkaldi.model.errors import InputError

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_log = logging.getLogger(__name__)


@contextmanager
def locked(out: Path, kind: str = "folder") -> Iterator[None]:
    """The lock dies with the last process that holds it, so a killed run never blocks the next."""
    path = out.with_name(f".{out.name}.lock")
    with path.open("ab") as file:
        os.set_inheritable(file.fileno(), True)  # for a launcher, whose jobs may outlive us
        if not _lock(file.fileno(), path):
            problem = f"another run, or a job that it left behind, is writing this {kind}."
            raise InputError(out, problem, f"Wait for it, or name another {kind}.")
        try:
            yield
        finally:
            # Which removes no open file, and so none that the next run has opened.
            if sys.platform == "win32":
                file.close()
            with suppress(OSError):
                path.unlink()


def _lock(descriptor: int, path: Path) -> bool:
    try:
        return _lock_descriptor(descriptor) and os.path.samestat(os.fstat(descriptor), path.stat())
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        _log.warning("%s: this file system has no locks, so nothing keeps a second run out.", path)
        return True


def _lock_descriptor(descriptor: int) -> bool:
    """filelock takes the same lock everywhere, but its import outlasts a short command's work."""
    if sys.platform != "win32":
        with suppress(ImportError):
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    from filelock import lock_descriptor

    return bool(lock_descriptor(descriptor, blocking=False))
