"""Whose fault it was, and how to say what was probably meant."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """The user's file or option is wrong. The message names the cause; the exit status is 2."""


class RunError(Exception):
    """The input was sound, but the job could not be done. The exit status is 1."""


def suggest(typed: str, known: Iterable[str]) -> str:
    """The likely fix for a name that is not known, as the tail of a message."""
    names = {name.casefold(): name for name in known}
    if close := get_close_matches(typed.casefold(), names, n=1):
        return f'did you mean "{names[close[0]]}"?'
    if not names:
        return "there are none"
    listed = list(names.values())
    return "choose from " + ", ".join(listed[:12]) + (", ..." if len(listed) > 12 else "")
