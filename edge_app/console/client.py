"""The shell's end of the local socket. It imports none of the daemon, to be quick to start."""

import codecs
import json
import os
import select
import socket
import sys
import termios
import time
import tty
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from edge_app.console.address import SOCKET_NAME, address
from edge_app.errors import InputError, RunError

DAEMON_TIMEOUT_S = 60


def connect(state_dir: Path) -> socket.socket:
    path = state_dir / SOCKET_NAME
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(DAEMON_TIMEOUT_S)
        try:
            with address(state_dir) as where:
                connection.connect(where)
        except PermissionError:
            fix = "be the daemon's user or in its group, or use sudo"
            raise RunError(f"no permission to open {path}; {fix}") from None
        except OSError:
            raise RunError(
                f"the daemon is not running, or cannot use its state_dir: nothing answers at {path}"
            ) from None
        return connection.dup()


def run(state_dir: Path, words: Sequence[str], *, yes: bool) -> None:
    """Runs one command. Raises InputError or RunError if the daemon reports one."""
    with connect(state_dir) as connection, connection.makefile("rb") as messages:

        def send(content: object) -> None:
            with suppress(ConnectionError):  # the daemon's last message says why it hung up
                connection.sendall(json.dumps(content).encode() + b"\n")

        utf_8 = codecs.lookup(sys.stdout.encoding).name == "utf-8"
        send({"words": words, "unicode": True} if utf_8 else words)
        with suppress(ConnectionResetError, TimeoutError):
            for kind, content in map(json.loads, messages):
                match kind:
                    case "say":
                        print(*content, sep="\n", flush=True)
                    case "ask":
                        send("yes" if yes else _answer(content))
                    case "wait":
                        send(_key_within(content))
                    case "done":
                        return
                    case _:
                        raise (InputError if kind == "mistake" else RunError)(content)
    raise RunError("the daemon stopped answering")


def _answer(question: str) -> str:
    print(question, end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline()
    if not sys.stdin.isatty():
        print(answer.strip(), file=sys.stderr)
    return answer


def _key_within(seconds: float) -> bool:
    """With no keyboard, only Ctrl-C or a closed pipe ends a watch."""
    if not sys.stdin.isatty():
        time.sleep(seconds)
        return False
    before = termios.tcgetattr(sys.stdin)
    try:
        tty.setcbreak(sys.stdin, termios.TCSANOW)
        if pressed := bool(select.select([sys.stdin], [], [], seconds)[0]):
            os.read(sys.stdin.fileno(), 1024)
        return pressed
    finally:
        termios.tcsetattr(sys.stdin, termios.TCSANOW, before)
