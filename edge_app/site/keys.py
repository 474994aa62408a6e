"""Reads TOML tables into dataclasses whose fields say how each key is parsed and what it means.

A dataclass may add a `mistakes()` method for rules that span several keys.
"""

from collections.abc import Callable, Iterator
from dataclasses import MISSING, Field, field, fields
from typing import Any, TypeVar

from edge_app.errors import InputError, suggest

T = TypeVar("T")
Parser = Callable[[Any], Any]  # raises ValueError with the cause and the likely fix
Mistakes = Iterator[tuple[str, str]]  # (dotted key, what is wrong with it)


def key(parse: Parser, doc: str, default: Any = MISSING) -> Any:
    metadata = {"parse": parse, "doc": doc}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def section(cls: type, default: Any = None) -> Any:
    """One optional table, such as [plc]."""
    return field(default=default, metadata={"section": cls, "shape": "one"})


def named_sections(cls: type, word: str) -> Any:
    """Tables [word.NAME], as a dict by name. Each is given its `name`."""
    return field(default_factory=dict, metadata={"section": cls, "shape": "named", "word": word})


def listed_sections(cls: type, word: str) -> Any:
    """Tables [[word]], as a tuple."""
    return field(default=(), metadata={"section": cls, "shape": "listed", "word": word})


def keys_of(cls: Any) -> dict[str, Field[Any]]:
    """The fields that a file may set, by the word that it uses for them."""
    return {f.metadata.get("word", f.name): f for f in fields(cls) if f.metadata}


class Reader:
    """Builds sections, and collects every mistake so that they can be reported together."""

    def __init__(self) -> None:
        self.mistakes: list[str] = []

    def complain(self, place: str, word: str, message: str) -> None:
        table, _, last = f"{place}.{word}".strip(".").rpartition(".")
        self.mistakes.append(f"[{table}] {last}: {message}" if table else f"[{last}]: {message}")

    def finish(self, source: str) -> None:
        if self.mistakes:
            raise InputError("\n  ".join([f"{source}:", *self.mistakes]))

    def build(self, cls: type[T], table: Any, place: str, **given: Any) -> T | None:
        """The section, or None if it has mistakes."""
        before = len(self.mistakes)
        values = self.values(cls, table, place)
        if len(self.mistakes) > before:
            return None
        built = cls(**given, **values)
        self.cross_check(built, place)
        return built

    def cross_check(self, built: object, place: str) -> None:
        for word, message in getattr(built, "mistakes", tuple)():
            self.complain(place, word, message)

    def values(self, cls: type, table: Any, place: str) -> dict[str, Any]:
        if not self._is_table(table, place):
            return {}
        known, values = keys_of(cls), {}
        for word, raw in table.items():
            if word not in known:
                self.complain(place, word, f"unknown key; {suggest(word, known)}")
                continue
            try:
                values[known[word].name] = self._value(known[word], raw, f"{place}.{word}")
            except ValueError as error:
                self.complain(place, word, str(error))
        for word, f in known.items():
            if word not in table and f.default is MISSING and f.default_factory is MISSING:
                self.complain(place, word, f"missing. {f.metadata['doc']}")
        return values

    def _value(self, f: Field[Any], raw: Any, place: str) -> Any:
        if "parse" in f.metadata:
            return f.metadata["parse"](raw)
        cls, shape = f.metadata["section"], f.metadata["shape"]
        if shape == "one":
            return self.build(cls, raw, place)
        if shape == "listed":
            if not isinstance(raw, list):
                raise ValueError(f"write each one under [[{place.strip('.')}]]")
            return tuple(self.build(cls, t, f"{place}.{k + 1}") for k, t in enumerate(raw))
        if not self._is_table(raw, place):
            return {}
        return {name: self.build(cls, t, f"{place}.{name}", name=name) for name, t in raw.items()}

    def _is_table(self, raw: Any, place: str) -> bool:
        if not isinstance(raw, dict):
            self.complain(place, "", f"must be a section, headed [{place.strip('.')}]")
        return isinstance(raw, dict)
