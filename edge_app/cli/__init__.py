"""The `skidwise` command."""

import io
import os
import pkgutil
import signal
import sys
from importlib import import_module

import click

from edge_app import __version__
from edge_app.cli import commands
from edge_app.errors import InputError, RunError, suggest


class Commands(click.Group):
    """One command for each module in `commands`.

    Each is imported only when used, to save memory.
    """

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in (known := self.list_commands(ctx)):
            ctx.fail(f'"{cmd_name}" is not a command; {suggest(cmd_name, known)}')
        command: click.Command = getattr(import_module(f"{commands.__name__}.{cmd_name}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> None:
        """Ctrl-C, or a closed pipe (`| head`), ends a command quietly."""
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except KeyboardInterrupt:
            ctx.exit(128 + signal.SIGINT)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the last flush


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="skidwise")
def skidwise() -> None:
    """Reconciled custody flows and heat of reaction, from Modbus meters to the PLC.

    Start with `skidwise demo`.
    """


def main() -> None:
    # Before numpy loads. Idle BLAS threads busy-wait, which costs 100 times as much as our small
    # matrix problems.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.argv[1:2] == ["run"]:
        from edge_app import startup

        startup.save_memory()
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # it may be unable to encode a name
            stream.reconfigure(errors="backslashreplace")
    try:
        skidwise(prog_name="skidwise")
    except (InputError, RunError, OSError) as error:
        click.echo(f"skidwise: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
