"""What an estimator carries across a restart."""

from collections.abc import Mapping
from typing import Any, Protocol

# Plain JSON values, with no NaN. It is stored, so a later release must still accept it.
State = dict[str, Any]


class Resumable(Protocol):
    def state(self) -> State: ...

    def resume(self, state: State) -> None: ...


def state_of_each(parts: Mapping[str, Resumable]) -> State:
    return {name: part.state() for name, part in parts.items()}


def resume_each(parts: Mapping[str, Resumable], states: State) -> list[str]:
    """Returns the names of the parts whose saved state no longer fits. They start without it."""
    misfits = []
    for name, part in parts.items():
        try:
            if name in states:
                part.resume(states[name])
        except (LookupError, TypeError, ValueError):
            misfits.append(name)
    return misfits
