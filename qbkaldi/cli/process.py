"""Settings of the whole process, which a command may make and a library may not."""

import atexit
import gc
import os
import sys

# Parameters of glibc's mallopt.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def restart_in_utf8() -> None:
    """Files hold names in UTF-8.

    In another locale Python would spell them otherwise as paths, or not at all.
    """
    if sys.getfilesystemencoding() != "utf-8" and sys.executable:
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def tune_process() -> None:
    """Call it before NumPy is imported."""
    # The matrices are small, and parallel work is split by --nj: more BLAS threads only get in each
    # other's way.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Modules, trees and tables are many objects and no garbage. Searching them often, or at the
    # exit, finds nothing.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        _keep_freed_memory()


def write_utf8() -> None:
    """As in our files.

    Windows would write redirected output in a code page that lacks most phonetic symbols.
    """
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    if hasattr(sys.stderr, "reconfigure"):
        sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")


def _keep_freed_memory() -> None:
    """Otherwise each speaker's arrays go back to the system, and the next one's are paged in and
    zeroed afresh.
    """
    import ctypes

    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 8 << 20)
        mallopt(_M_TRIM_THRESHOLD, 48 << 20)
