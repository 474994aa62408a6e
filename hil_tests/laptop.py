"""A technician's terminal program, at the far end of a pseudo-terminal."""

import asyncio
import os
import tty
from contextlib import asynccontextmanager, suppress

from tests.tools import until

PROMPT = "skidwise> "


class Laptop:
    def __init__(self, link):
        self.link, self.screen, self.looped = link, "", False
        self.plug()

    def plug(self):
        self.ours, self.theirs = os.openpty()
        tty.setraw(self.theirs)
        os.set_blocking(self.ours, False)
        self.link.symlink_to(os.ttyname(self.theirs))
        self.listen()

    def unplug(self):
        self.stop_listening()
        self.link.unlink()
        os.close(self.ours)
        os.close(self.theirs)

    def listen(self):
        asyncio.get_running_loop().add_reader(self.ours, self._hear)

    def stop_listening(self):
        asyncio.get_running_loop().remove_reader(self.ours)

    async def send(self, data):
        data = memoryview(data)
        while data:
            with suppress(BlockingIOError):
                data = data[os.write(self.ours, data[:4096]) :]
            await asyncio.sleep(0.001)

    async def type(self, keys, ending=PROMPT):
        """Returns the answer, up to `ending`. It must fit a terminal of 80 by 24."""
        self.screen = ""
        await self.send(keys.encode())
        await until(lambda: self.screen.endswith(ending))
        lines = self.screen.split("\r\n")
        assert len(lines) <= 23
        assert all(len(line.split("\r")[-1]) <= 79 + 2 * line.count("\b") for line in lines)
        return self.screen

    async def ask(self, command, *phrases):
        """Repeats it until one answer has all the phrases, or fails. Returns it as one line."""
        async with asyncio.timeout(60):
            while True:
                said = await self._answer(command)
                if all(phrase in said for phrase in phrases):
                    return said
                await asyncio.sleep(0.2)

    async def recover(self):
        """Presses Ctrl-C now and then, as a person would, until there is just a prompt."""
        async with asyncio.timeout(60):
            while True:
                self.screen = ""
                await self.send(b"\x03")
                await asyncio.sleep(0.7)  # to see that nothing follows the prompt
                if self.screen == f"\r\n{PROMPT}":
                    return

    async def _answer(self, command):
        return " ".join((await self.type(f"{command}\r")).split()[len(command.split()) : -1])

    def _hear(self):
        data = os.read(self.ours, 4096)
        self.screen += data.decode("ascii")
        if self.looped:
            with suppress(BlockingIOError):
                os.write(self.ours, data)


@asynccontextmanager
async def serial_console(rig, keys=""):
    """The rig's daemon with a serial console, once it has prompted and has fed the PLC."""
    laptop = Laptop(rig.site.resolve("console-tty"))
    if "[console]" not in rig.site.path.read_text():
        rig.edit("[site]", f'[console]\nserial = "console-tty"\nbaud = 115200\n{keys}\n[site]')
    try:
        async with rig.daemon() as laptop.daemon:
            await until(lambda: PROMPT in laptop.screen)
            await rig.scans(2)
            yield laptop
    finally:
        laptop.unplug()
