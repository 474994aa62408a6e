"""What a command needs of the person at the other end, on a serial line or in a shell."""

from collections.abc import Sequence
from typing import Protocol


class Terminal(Protocol):
    who: str  # for the ledger

    async def say(self, lines: Sequence[str]) -> None: ...

    async def ask(self, question: str) -> str:
        """The line that is typed in answer; empty if none comes."""

    async def wait(self, seconds: float) -> bool:
        """True, and sooner, if a key is pressed."""
