"""The two kinds of error, and suggestions for a name that was mistyped."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """The user's file or option is wrong. The message names the cause; the exit status is 2."""


class RunError(Exception):
    """The input was valid, but the job could not be done. The exit status is 1."""


def nearest(typed: str, known: Iterable[str], count: int = 1, likeness: float = 0.6) -> list[str]:
    """The known names that are most like the one typed, best first."""
    names = {name.casefold(): name for name in known}
    return [names[n] for n in get_close_matches(typed.casefold(), names, count, likeness)]


def suggest(typed: str, known: Iterable[str]) -> str:
    """The likely fix for a name that is not known, as the tail of a message."""
    listed = list(known)
    if close := nearest(typed, listed):
        return f'did you mean "{close[0]}"?'
    if not listed:
        return "there are none"
    return "choose from " + ", ".join(listed[:12]) + (", ..." if len(listed) > 12 else "")
