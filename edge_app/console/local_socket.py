"""The daemon's end of `skidwise console`.

A connection carries one command, as JSON lines. The client sends its words, bare or as
{"words": words, "unicode": true} if it can show any script. The daemon sends
["say", lines], and ["ask", question] or ["wait", seconds], which the client answers. It ends with
["done", null], ["mistake", message] or ["failure", message].
"""

import asyncio
import json
import os
import pwd
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge_app.console.address import SOCKET_NAME, address
from edge_app.console.commands import perform
from edge_app.console.text import plain, shows_unicode
from edge_app.errors import InputError, RunError
from edge_app.fieldbus.health import Alarm
from edge_app.fieldbus.ports import reason
from edge_app.gateway.gateway import Gateway

CHECK_S = 5.0  # between checks that the socket's file is still there
MOST_SHELLS = 16
LONGEST_MESSAGE = 4096
CLIENT_TIMEOUT_S = 60  # for a client to answer, or to read


async def serve_socket(gateway: Gateway) -> None:
    """Whatever touches state_dir is done on a thread, because its disk may hang."""
    folder = gateway.site.resolve(gateway.site.state_dir)
    path, clients = folder / SOCKET_NAME, set[asyncio.StreamWriter]()
    down = Alarm(("console_down", "console_up"), f"the console listens on {path}", clear_after=1)
    gateway.listeners.append(down)

    async def talk(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(writer)
        # Python 3.11 logs a traceback for a client's task that ends cancelled.
        with suppress(OSError, asyncio.CancelledError):
            await ShellTerminal(reader, writer).serve(gateway, too_many=len(clients) > MOST_SHELLS)
        clients.discard(writer)
        writer.close()

    while True:
        try:
            listener, ours = await asyncio.to_thread(_bind, folder)
        except OSError as error:
            down.seen(f'"skidwise console" cannot work without {path}: {reason(error)}')
            await asyncio.sleep(CHECK_S)
            continue
        down.not_seen()
        # Not start_unix_server: from Python 3.13 that looks the address up again, after it is gone.
        server = await asyncio.start_server(talk, sock=listener, limit=LONGEST_MESSAGE)
        try:
            while await asyncio.to_thread(_is_there, path, ours):  # noqa: ASYNC110
                await asyncio.sleep(CHECK_S)
        finally:
            server.close()
            for client in clients:
                client.transport.abort()
            await asyncio.to_thread(_remove, path, ours)


def _bind(folder: Path) -> tuple[socket.socket, os.stat_result]:
    """Replaces a socket that a killed daemon left, but not one that is in use."""
    path = folder / SOCKET_NAME
    with address(folder) as where, socket.socket(socket.AF_UNIX) as listener:
        with socket.socket(socket.AF_UNIX) as client:
            client.setblocking(False)
            if not client.connect_ex(where):
                raise OSError("another daemon has it")
        path.unlink(missing_ok=True)
        listener.bind(where)
        path.chmod(0o660)  # nobody can connect before `listen`
        listener.listen()
        return listener.dup(), path.stat()


def _is_there(path: Path, ours: os.stat_result) -> bool:
    with suppress(OSError):
        return os.path.samestat(path.stat(), ours)
    return False


def _remove(path: Path, ours: os.stat_result) -> None:
    with suppress(OSError):
        if _is_there(path, ours):
            path.unlink()


class ShellTerminal:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        peer = writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        _pid, uid, _gid = struct.unpack("3I", peer)
        self.who = f"user {uid}"
        with suppress(KeyError):
            self.who = f"user {pwd.getpwuid(uid).pw_name}"

    async def serve(self, gateway: Gateway, *, too_many: bool) -> None:
        try:
            if too_many:
                raise RunError(f"{MOST_SHELLS} consoles are busy already")
            if isinstance(words := await self._receive(), dict):
                shows_unicode.set(words.get("unicode") is True)
                words = words.get("words")
            if not (isinstance(words, list) and words and all(map(_is_word, words))):
                raise InputError("a command is one or more words")
            await perform(gateway, self, words)
        except (InputError, RunError) as error:
            kind = "mistake" if isinstance(error, InputError) else "failure"
            await self._send(kind, plain(str(error)))
        else:
            await self._send("done", None)

    async def say(self, lines: Sequence[str]) -> None:
        await self._send("say", lines)

    async def ask(self, question: str) -> str:
        await self._send("ask", question)
        return str(await self._receive())

    async def wait(self, seconds: float) -> bool:
        await self._send("wait", seconds)
        return bool(await self._receive())

    async def _send(self, kind: str, content: object) -> None:
        self._writer.write(json.dumps([kind, content]).encode() + b"\n")
        await asyncio.wait_for(self._writer.drain(), CLIENT_TIMEOUT_S)

    async def _receive(self) -> Any:
        try:
            return json.loads(await asyncio.wait_for(self._reader.readline(), CLIENT_TIMEOUT_S))
        except TimeoutError:
            raise RunError("no answer came in time, so nothing was changed") from None
        except (ValueError, RecursionError):
            raise InputError("that line was too long, or not understood") from None


def _is_word(word: object) -> bool:
    return isinstance(word, str) and word != "" and word.isprintable()
