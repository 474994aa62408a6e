"""Writes the manual's table of console commands from their definitions.

python -m edge_app.console.reference docs/console.md
"""

import sys
from pathlib import Path

from edge_app.console.commands import TABLE

COMMANDS_MARKER = (
    "<!-- What follows is written by: python -m edge_app.console.reference docs/console.md -->\n"
)


def updated(page: str) -> str:
    """The page, with everything below the marker generated again."""
    rows = [f"| `{c.usage}` | {c.summary}. {c.detail} |\n" for c in TABLE]
    head = "\n| Command | What it does |\n| --- | --- |\n"
    return page.partition(COMMANDS_MARKER)[0] + COMMANDS_MARKER + head + "".join(rows)


if __name__ == "__main__":
    manual = Path(sys.argv[1])
    manual.write_text(updated(manual.read_text(encoding="utf-8")), encoding="utf-8")
