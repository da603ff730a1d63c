"""With this folder on PYTHONPATH, Python on Linux refuses what Python on Windows would.

This is a simulation. It cannot show that Windows's own locks, drives or console work.
"""

import errno
import os
import re
import signal
import sys
import warnings
from contextlib import suppress
from pathlib import Path

for name in ("fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty"):
    sys.modules[name] = None

WINDOWS_SIGNALS = {"SIGABRT", "SIGFPE", "SIGILL", "SIGINT", "SIGSEGV", "SIGTERM"}
ABSENT = {
    signal: [
        *(name for name in signal.Signals.__members__ if name not in WINDOWS_SIGNALS),
        *("alarm", "pause", "pthread_kill", "pthread_sigmask", "setitimer", "siginterrupt"),
    ],
    os: [
        *("O_DIRECTORY", "O_NOFOLLOW", "O_NONBLOCK", "chown", "fchmod", "fdatasync", "fork"),
        *("getpgid", "killpg", "lockf", "mkfifo", "pread", "pwrite", "setsid", "statvfs"),
    ],
}
for module, names in ABSENT.items():
    for name in names:
        vars(module).pop(name, None)

# With PYTHONWARNDEFAULTENCODING=1: the default there is a code page.
warnings.filterwarnings("error", category=EncodingWarning, module="givd")

RESERVED = re.compile(r'(?i)[<>:"|?*]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)')


def is_open(path):
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if descriptor.readlink() == path.absolute():
                return True
    return False


def is_givds_call():
    """Libraries have other code for Windows, so what they do on Linux shows nothing."""
    frame = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith((__name__, "pathlib")):
        frame = frame.f_back
    return bool(frame) and frame.f_globals.get("__name__", "").startswith("givd")


def refuse(event, arguments):
    if event == "os.symlink":
        raise OSError(errno.EINVAL, "A required privilege is not held by the client")
    if event not in ("open", "os.mkdir", "os.rename", "os.remove"):
        return
    named = arguments[: 2 if event == "os.rename" else 1]
    for path in (Path(os.fsdecode(each)) for each in named if not isinstance(each, int)):
        if RESERVED.search(path.name):
            raise OSError(errno.EINVAL, "Invalid argument", str(path))
        if event == "open" and is_givds_call() and path.is_dir():
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        if event in ("os.rename", "os.remove") and is_givds_call() and is_open(path):
            raise PermissionError(errno.EACCES, "The file is in use", str(path))


sys.addaudithook(refuse)
