"""Swap two folders in one step, which Linux and macOS can and Python has no call for."""

import ctypes
import errno
import os
import sys
from pathlib import Path

AT_FDCWD = -100  # Linux: paths are as open() takes them
SWAP = 2  # RENAME_EXCHANGE of renameat2(2), and RENAME_SWAP of macOS's renamex_np(2)


def exchange(one: Path, other: Path) -> None:
    """Raises OSError, with nothing changed, where the system or the file system cannot."""
    first, second = os.fsencode(one), os.fsencode(other)
    libc = ctypes.CDLL(None, use_errno=True) if os.name == "posix" else None
    if libc and sys.platform == "darwin":
        failed = libc.renamex_np(first, second, SWAP)
    elif libc and hasattr(libc, "renameat2"):
        failed = libc.renameat2(AT_FDCWD, first, AT_FDCWD, second, SWAP)
    else:
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
    if failed:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
