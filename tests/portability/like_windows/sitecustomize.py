"""With this folder on PYTHONPATH, Python on Linux lacks what Windows lacks, and refuses what
Windows refuses.
"""

import errno
import os
import re
import shutil
import signal
import sys
import warnings
from contextlib import suppress

from qbkaldi.formats.disk import files

MODULES = "fcntl grp pty pwd resource termios tty"
OS_NAMES = """chown fchmod fdatasync fork getegid geteuid getgid getloadavg getpgid getuid killpg lockf mkfifo nice
pathconf posix_fadvise posix_fallocate pread preadv pwrite sched_getaffinity setsid statvfs sysconf wait4
O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK"""
SIGNAL_NAMES = "SIGALRM SIGCHLD SIGHUP SIGPIPE SIGQUIT SIGUSR1 alarm pause setitimer"
BAD_NAME = re.compile(r'[<>:"|?*]|[^.][. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)


def held_files():
    """Those that this process has open or mapped."""
    for descriptor in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            yield os.readlink(f"/proc/self/fd/{descriptor}")
    with open("/proc/self/maps", encoding="utf-8") as maps:
        for line in maps:
            yield line.split(maxsplit=5)[-1].strip()


def refuse_if_held(path):
    path = os.path.realpath(path)
    if any(held == path or held.startswith(f"{path}/") for held in held_files()):
        raise PermissionError(errno.EACCES, "The file is being used", path)


def refuse_bad_name(path):
    if BAD_NAME.search(os.path.basename(os.fsdecode(path))):
        raise OSError(errno.EINVAL, "The file name is incorrect", path)


def audit(event, arguments):
    if event == "open" and not isinstance(arguments[0], int):
        # Tempfile opens a folder for writing, on Linux only.
        for_reading = arguments[2] & os.O_ACCMODE == os.O_RDONLY
        if for_reading and os.path.isdir(arguments[0]):
            raise PermissionError(errno.EACCES, "A folder cannot be opened", arguments[0])
        if arguments[2] & os.O_CREAT:
            refuse_bad_name(arguments[0])
    elif event == "os.mkdir":
        refuse_bad_name(arguments[0])
    elif event == "os.remove":
        refuse_if_held(arguments[0])
    elif event == "os.rename":
        refuse_if_held(arguments[0])
        refuse_if_held(arguments[1])
        refuse_bad_name(arguments[1])
    elif event == "os.symlink":
        raise OSError(errno.EPERM, "A required privilege is not held", arguments[1])


for name in MODULES.split():
    sys.modules[name] = None
for name in OS_NAMES.split():
    delattr(os, name)
for name in SIGNAL_NAMES.split():
    delattr(signal, name)

# Python's own way to remove a tree without opening its folders; it is chosen by the second name
# from 3.13 on.
shutil._use_fd_functions = False
shutil._rmtree_impl = shutil._rmtree_unsafe

files.WINDOWS = True
warnings.filterwarnings("error", category=EncodingWarning, module="qbkaldi")
sys.addaudithook(audit)
