"""From the bytes of any terminal to keys, and from keys to a line. No I/O, and no clock."""

from collections import deque

from edge_app.console.text import WIDTH

ENTER, ERASE, CANCEL, KILL, UP, DOWN = "enter", "erase", "cancel", "kill", "up", "down"
ESC, CR, LF = 0x1B, 0x0D, 0x0A
CONTROL_KEYS = {CR: ENTER, LF: ENTER, 0x08: ERASE, 0x7F: ERASE, 0x03: CANCEL, 0x15: KILL, 0x09: " "}
ARROWS = {ord("A"): UP, ord("B"): DOWN}
RUB_OUT = "\b \b"


class KeyDecoder:
    """A key is a printing character, or one of the names above. Other bytes are dropped."""

    def __init__(self) -> None:
        self._last = 0
        self._in_sequence = False  # after ESC [ or ESC O

    def feed(self, byte: int) -> str | None:
        last, self._last = self._last, byte
        printing = 0x20 <= byte <= 0x7E
        if self._in_sequence and printing:
            self._in_sequence = byte < 0x40  # a parameter; a letter or ~ ends the sequence
            return ARROWS.get(byte)
        self._in_sequence = last == ESC and byte in b"[O"
        if self._in_sequence or (last, byte) == (CR, LF):
            return None
        return chr(byte) if printing else CONTROL_KEYS.get(byte)


class Editor:
    """One line, typed after a prompt. It needs no more of a terminal than backspace."""

    def __init__(self, prompt: str, history: deque[str] | None = None) -> None:
        self.text = ""
        self.overflow = 0  # characters that did not fit; such a line is rejected
        self._room = WIDTH - len(prompt)
        self._history, self._back = ["", *reversed(history or ())], 0

    def press(self, key: str) -> str:
        """Returns what to echo."""
        if len(key) == 1:
            if len(self.text) == self._room:
                self.overflow += 1
                return ""
            self.text += key
            return key
        if key == ERASE and self.overflow:
            self.overflow -= 1
        elif key == ERASE and self.text:
            self.text = self.text[:-1]
            return RUB_OUT
        elif key == KILL:
            return self._replace("")
        elif key in (UP, DOWN) and (back := self._back + (1 if key == UP else -1)) >= 0:
            self._back = min(back, len(self._history) - 1)
            return self._replace(self._history[self._back])
        return ""

    def _replace(self, text: str) -> str:
        echo = RUB_OUT * len(self.text) + text
        self.text, self.overflow = text, 0
        return echo
