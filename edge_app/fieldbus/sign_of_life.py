"""Watches a device's counter or clock. A gateway's cache replies too, but never changes."""

import time
from collections.abc import Sequence

from edge_app.fieldbus.profile import Profile
from edge_app.fieldbus.registers import SignOfLife


class LifeMonitor:
    def __init__(self, profile: Profile, sign: SignOfLife) -> None:
        self.sign, self._profile = sign, profile
        self.doubt: str | None = None  # until it has been seen to move
        self.trouble: str | None = None  # once it has not changed for too long
        self._number: int | None = None
        self._since = 0.0

    def forget(self) -> None:
        self._number = None

    def follow(self, words: Sequence[int], order: str) -> None:
        number, now = self._profile.pattern(self.sign, words, order), time.monotonic()
        if number != self._number:
            self.doubt = "its sign of life has not changed yet" if self._number is None else None
            self._number, self._since, self.trouble = number, now, None
        elif now - self._since > self.sign.within:
            self.trouble = (
                f"its sign of life has not changed for over {self.sign.within:g} s: the device has"
                " stopped, or a gateway answers from its cache; if neither, raise `within`"
            )
