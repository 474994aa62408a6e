import asyncio
from contextlib import aclosing
from pathlib import Path
from tempfile import TemporaryDirectory

import click
from rich.live import Live

from edge_app import terminal
from edge_app.demo import tour, view
from edge_app.simulator.stand_in import stand_in
from edge_app.site.load import load_site
from edge_app.site.site import Site


@click.command()
def demo() -> None:
    """Watch the real daemon on a simulated skid, reactor and PLC."""
    click.echo("Three Coriolis meters on Modbus RTU; a batch reactor and a PLC on Modbus TCP.\n")
    with TemporaryDirectory(prefix="skidwise-") as folder:
        site = stand_in(load_site(tour.SITE), Path(folder))
        past = asyncio.run(_watch(site))
        click.echo("\n" + "\n".join(view.summary(past, tour.findings(site))))


async def _watch(site: Site) -> list[tour.Moment]:
    console = terminal.console()
    past: list[tour.Moment] = []
    async with aclosing(tour.moments(site)) as moments:
        if console.is_terminal:
            with Live(console=console, auto_refresh=False) as live:
                async for moment in moments:
                    past.append(moment)
                    live.update(view.screen(past), refresh=True)
            return past
        click.echo("Flows are true/meter/PLC in t/h, and Qr is true/PLC in kW.")
        async for moment in moments:
            if not past or view.situation(moment) != view.situation(past[-1]):
                click.echo(f"-- {view.situation(moment)}")
            if not past or moment.elapsed_s // 2 != past[-1].elapsed_s // 2:
                click.echo(view.line(moment))
            past.append(moment)
    return past
