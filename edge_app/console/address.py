"""Where the daemon's local socket is, for both of its ends."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SOCKET_NAME = "console.sock"
LONGEST_PATH = 107  # bytes in the address of a Unix socket


@contextmanager
def address(state_dir: Path) -> Iterator[str]:
    """The address to bind or connect to. A path that is too long goes through /proc/self/fd."""
    if len(os.fsencode(path := state_dir / SOCKET_NAME)) <= LONGEST_PATH:
        yield str(path)
        return
    folder = os.open(state_dir, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)
