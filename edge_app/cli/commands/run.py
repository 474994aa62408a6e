import asyncio
import faulthandler
import gc
import sys

import click

from edge_app.cli.options import site_argument
from edge_app.daemon import Service, reload_on_signal, start_logging, stop_on_signal, supervised
from edge_app.site.site import Site


@click.command()
@site_argument
@click.option("--no-write", is_flag=True, help="Shadow mode: do everything but write to the PLC.")
def run(site: Site, no_write: bool) -> None:
    """Poll the meters and feed the PLC, until SIGTERM or Ctrl-C. SIGHUP reloads the site file."""
    start_logging()
    faulthandler.enable()  # the watchdog's SIGABRT then logs where each thread was stuck
    # While a window is booked, a scan waits this long for the GIL after each of its system calls.
    sys.setswitchinterval(0.0003)
    gc.freeze()  # or else a full collection walks every imported module, and holds up a scan

    async def serve() -> None:
        stop = stop_on_signal()
        reload, service = reload_on_signal(stop), Service(site, write=not no_write)
        async with supervised(service, service.status):
            await service.run(stop, reload)

    asyncio.run(serve())
