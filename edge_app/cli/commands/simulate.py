import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from edge_app.cli.options import site_argument
from edge_app.daemon import stop_on_signal
from edge_app.simulator.simulator import Simulator
from edge_app.simulator.stand_in import can_serve, stand_in
from edge_app.site.site import Site


@click.command()
@site_argument
def simulate(site: Site) -> None:
    """Serve a site's devices and PLC as Modbus slaves.

    If the site names real ports or hosts, a copy of it is served on this machine instead.
    The site's [simulation] section sets the true flows and scripts faults.
    """
    with TemporaryDirectory(prefix="skidwise-") as folder:
        if not all(can_serve(bus, site) for bus in site.buses.values()):
            site = stand_in(site, Path(folder))
        asyncio.run(_serve(Simulator(site)))


async def _serve(simulator: Simulator) -> None:
    stop = stop_on_signal()
    async with simulator.serving():
        for name, bus in simulator.site.buses.items():
            click.echo(f"bus {name}: {bus.protocol} on {bus.where}", err=True)
        click.echo(f"Ready. In another terminal: skidwise run {simulator.site.path}", err=True)
        await stop.wait()
