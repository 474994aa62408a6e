import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import click

from edge_app.cli.options import FILE
from edge_app.console import client
from edge_app.errors import InputError, RunError
from edge_app.site.load import load_site, parse_toml, read_text
from edge_app.site.site import Settings


@click.command()
@click.argument("site", type=FILE)
@click.argument("command", nargs=-1)
@click.option("--yes", is_flag=True, help="Confirm a change without being asked.")
def console(site: Path, command: tuple[str, ...], yes: bool) -> None:
    """Send the serial console's commands to the running daemon, from a shell.

    Start with `skidwise console SITE status`; `help` lists the rest. With no COMMAND, it takes one
    command a line until Ctrl-D.
    """
    state_dir = _state_dir(site)
    if words := " ".join(command).split():
        client.run(state_dir, words, yes=yes)
        return
    client.connect(state_dir).close()
    if sys.stdin.isatty():
        _converse(state_dir, yes)
    else:
        for words in filter(None, map(str.split, sys.stdin)):
            client.run(state_dir, words, yes=yes)


def _state_dir(path: Path) -> Path:
    """Reads only that key, so that the daemon is found even if the site file is half edited."""
    settings = parse_toml(read_text(path), str(path)).get("site")
    folder = settings.get("state_dir", Settings.state_dir) if isinstance(settings, dict) else None
    return path.parent / (folder if isinstance(folder, str) else load_site(path).state_dir)


def _converse(state_dir: Path, yes: bool) -> None:
    with suppress(ImportError):
        import_module("readline")  # gives `input` its arrow keys
    click.echo('Type "status", or "help". Ctrl-D leaves.', err=True)
    while True:
        try:
            if (words := input("skidwise> ").split()) in (["quit"], ["exit"]):
                return
            if words:
                client.run(state_dir, words, yes=yes)
        except (InputError, RunError) as error:
            click.echo(error, err=True)
        except KeyboardInterrupt:
            click.echo(err=True)
        except EOFError:
            click.echo(err=True)
            return
