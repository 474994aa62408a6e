import shlex
from importlib.resources import files
from pathlib import Path

import click

from edge_app.errors import InputError

USUAL_NAME = "site.toml"


@click.command()
@click.argument("path", type=click.Path(path_type=Path), default=USUAL_NAME)
def init(path: Path) -> None:
    """Write a commented site file to start from.

    PATH is the new file, or a folder for it; site.toml by default. No file is ever overwritten.
    """
    if path.is_dir():
        path /= USUAL_NAME
    template = files("edge_app.commissioning").joinpath("site.toml").read_bytes()
    try:
        with path.open("xb") as file:
            file.write(template)
    except FileExistsError:
        raise InputError(f"{path}: exists already, and is left as it is; name another") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    name = shlex.quote(str(path))
    click.echo(f"Wrote {path}. Edit it, or try it as it is: skidwise simulate {name}", err=True)
