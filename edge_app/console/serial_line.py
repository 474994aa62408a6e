"""The console on its own serial port: a prompt, a line editor and a pager."""

import asyncio
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from edge_app.console.commands import perform
from edge_app.console.editor import CANCEL, ENTER, KILL, Editor
from edge_app.console.text import PAGE_LINES, wrap
from edge_app.console.tty import READ_PAUSE_S, TYPING_PAUSE_S, Tty
from edge_app.errors import InputError, RunError
from edge_app.fieldbus.failures import LinkError
from edge_app.fieldbus.health import Alarm
from edge_app.fieldbus.ports import close_port, open_port
from edge_app.gateway.gateway import Gateway
from edge_app.site.wiring import Bus

PROMPT = "skidwise> "
MORE = "-- space for more, q to stop --"
IDLE_TIMEOUT_S = 60  # then an unfinished line, question or page is cancelled, for the next person
REOPEN_S = 1.0


async def serve_serial(gateway: Gateway) -> None:
    """Opens the port again whenever it has been unplugged."""
    site, settings = gateway.site, gateway.site.console
    if not settings.serial:
        return
    line = Bus(name="console", serial=settings.serial, baud=settings.baud, parity="N")
    ended = f"the serial console is on {settings.serial}"
    gateway.listeners.append(down := Alarm(("console_down", "console_up"), ended, clear_after=1))
    while True:
        try:
            port = await open_port(line, site.path.parent)
        except LinkError as error:
            down.seen(f"the serial console is {error}; check [console] serial and the adapter")
        else:
            down.not_seen()
            tty = Tty(port.fileno(), settings.baud)
            try:
                async with asyncio.TaskGroup() as group:
                    group.create_task(tty.listen())
                    group.create_task(SerialTerminal(tty, echo=settings.echo).converse(gateway))
            except* OSError:
                pass  # if it stays away, the next attempt says so
            finally:
                close_port(port)
        await asyncio.sleep(REOPEN_S)


class SerialTerminal:
    """While the line is flooded, only sound commands are answered: no echo, and no errors."""

    who = "the serial console"

    def __init__(self, tty: Tty, *, echo: bool) -> None:
        self._tty, self._echo = tty, echo
        self._history: deque[str] = deque(maxlen=20)

    async def converse(self, gateway: Gateway) -> None:
        await self.say(["", *wrap(f'{gateway.site.name}: type "status", or "help".')])
        answered = True
        while True:
            if answered or not self._tty.flooded:
                await self._tty.send(PROMPT)
            try:
                if words := (await self._line(Editor(PROMPT, self._history), None)).split():
                    with suppress(ValueError):
                        self._history.remove(" ".join(words))
                    self._history.append(" ".join(words))
                    await perform(gateway, self, words)
                answered = bool(words)
            except (InputError, RunError) as error:
                if answered := not self._tty.flooded:
                    await self.say(wrap(str(error)))
            await asyncio.sleep(READ_PAUSE_S)  # pasted commands must not keep the daemon busy

    async def say(self, lines: Sequence[str]) -> None:
        while len(lines) > PAGE_LINES + 1:
            await self._tty.send("".join(f"{line}\r\n" for line in lines[:PAGE_LINES]) + MORE)
            key, lines = await self._tty.key(IDLE_TIMEOUT_S), lines[PAGE_LINES:]
            await self._tty.send(f"\r{' ' * len(MORE)}\r")
            if key not in (" ", ENTER):
                self._tty.unread = None if key in ("q", "Q") else key  # it starts the next command
                return
        await self._tty.send("".join(f"{line}\r\n" for line in lines))

    async def ask(self, question: str) -> str:
        await self._tty.send(question)
        return await self._line(Editor(question), IDLE_TIMEOUT_S)

    async def wait(self, seconds: float) -> bool:
        return await self._tty.key(self._tty.backlog_s + seconds) is not None

    async def _line(self, editor: Editor, first_key_s: float | None) -> str:
        """Empty if it is cancelled or abandoned."""
        tty = self._tty
        key = await tty.key(first_key_s)
        while key and key not in (ENTER, CANCEL):
            if (echo := editor.press(key)) and self._echo and not tty.flooded:
                await tty.send(echo)
            flooded = tty.flooded
            key = await tty.key(TYPING_PAUSE_S if flooded else IDLE_TIMEOUT_S)
            if flooded and not key:  # forget its tail in silence: a prompt would restart a loop
                editor.press(KILL)
                key = await tty.key(first_key_s)
        if not tty.flooded:
            await tty.send("\r\n")
        if key == ENTER and editor.overflow:
            raise InputError("that line was too long, and is ignored")
        return editor.text if key == ENTER else ""
