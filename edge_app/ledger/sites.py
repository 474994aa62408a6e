"""The site file, as the ledger remembers it."""

import tomllib
from typing import Any

from edge_app.ledger.format import digest, encode
from edge_app.ledger.records import SITE_CHANGED, Entry, Event


def site_hash(text: str) -> str:
    return digest([text.encode()])


def site_entries(old_text: str | None, text: str, time: float) -> list[Entry]:
    """The whole file, and an event with what has changed."""
    entries = [Entry("site", site_hash(text), time, time, encode({"text": text}))]
    if old_text is not None:
        changes = _changes(old_text, text)
        said = [f"{key} from {c['old']!r} to {c['new']!r}" for key, c in changes.items()]
        message = f"the site file has changed: {'; '.join(said) or 'only in comments or layout'}"
        entries.append(Event(time, SITE_CHANGED, "warning", message, {"changes": changes}).entry())
    return entries


def _changes(old_text: str, new_text: str) -> dict[str, dict[str, Any]]:
    """The old and new value of each dotted key that differs. None is a key that is left out."""
    old, new = (_flat(tomllib.loads(text)) for text in (old_text, new_text))
    return {
        key: {"old": old.get(key), "new": new.get(key)}
        for key in old | new
        if old.get(key) != new.get(key)
    }


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat
