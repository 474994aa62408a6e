"""--html, for the commands that can write a statement as a page."""

import os
from pathlib import Path

import click

from edge_app.errors import RunError


def _destination(
    _context: click.Context, _option: click.Parameter, path: Path | None
) -> Path | None:
    """Checked first, because a replay can take minutes, and a slip could name the recording."""
    if path is not None:
        if path.is_file() and path.stat().st_size and path.suffix.lower() not in (".html", ".htm"):
            raise click.BadParameter(f"{path} is there already, and is not an .html file")
        if not path.exists() and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise click.BadParameter(f"{path.parent} is not a folder that can be written to")
    return path


html_option = click.option(
    "--html",
    metavar="FILE",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    callback=_destination,
    help="Write one self-contained page with charts, instead of tables.",
)


def write_page(path: Path, page: str) -> None:
    try:
        path.write_text(page, "utf-8", errors="replace")
    except OSError as error:
        raise RunError(f"{path} could not be written in full: {error.strerror}") from None
    click.echo(f"Wrote {path}.", err=True)
