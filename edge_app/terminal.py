"""Tables on the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

QUALITY_STYLES = {"good": "green", "uncertain": "yellow", "bad": "red"}


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Leaves a broken pipe to `cli`, which ends every command in the same way."""
        raise BrokenPipeError


def console(*, stderr: bool = False) -> Console:
    """Users' names are never read as markup, and lines that go to a file are not folded."""
    made = _Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 200
    return made


def table(*headers: str, text: int = 1) -> Table:
    """The first `text` columns hold words, and the rest numbers."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for k, header in enumerate(headers):
        made.add_column(header, justify="left" if k < text else "right", overflow="fold")
    return made
