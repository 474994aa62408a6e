import asyncio
import faulthandler
import logging
import sys

import click

from edge_app.cli.arguments import site_argument
from edge_app.daemon.daemon import Daemon
from edge_app.daemon.notify import supervised
from edge_app.daemon.signals import stop_on_signal
from edge_app.site.site import Site
from edge_app.status import account


@click.command()
@site_argument
@click.option("--no-write", is_flag=True, help="Shadow mode: do everything but write to the PLC.")
def run(site: Site, no_write: bool) -> None:
    """Poll the meters and feed the PLC, until SIGTERM or Ctrl-C."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    faulthandler.enable()  # the watchdog's SIGABRT then logs where each thread was stuck
    # While a window is booked, a scan waits this long for the GIL after each of its system calls.
    sys.setswitchinterval(0.0003)

    async def serve() -> None:
        stop, daemon = stop_on_signal(), Daemon(site, write=not no_write)
        async with supervised(daemon, lambda: _status(daemon)):
            await daemon.run(stop)

    asyncio.run(serve())


def _status(daemon: Daemon) -> str:
    """In one line: whether the numbers are good, and the worst that is wrong."""
    worst = [problem.message for problem in account.problems(daemon)[:1]]
    return "; ".join([account.headline(daemon), *worst])
