"""Keep compiled libraries from printing among the user's own output."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_STANDARD_OUTPUT = 1


@contextmanager
def libraries_silenced() -> Iterator[None]:
    """Discard what compiled libraries, such as HiGHS, print to standard output. Workers inherit this."""
    if sys.stdout:
        sys.stdout.flush()
    try:
        kept = os.dup(_STANDARD_OUTPUT)
    except OSError:  # a program with no console
        yield
        return
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), _STANDARD_OUTPUT)
    try:
        yield
    finally:
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)  # C's own buffer
        os.dup2(kept, _STANDARD_OUTPUT)
        os.close(kept)
