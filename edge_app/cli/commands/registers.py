import json

import click

from edge_app.cli import terminal
from edge_app.cli.arguments import site_argument
from edge_app.plc.block import Block
from edge_app.site.site import Site

COLUMNS = ("name", "type", "unit", "address")


@click.command()
@site_argument
@click.option("--json", "as_json", is_flag=True, help="A list for programs.")
def registers(site: Site, as_json: bool) -> None:
    """Print the PLC block's map, with zero-based wire addresses."""
    rows = [{column: getattr(r, column) for column in COLUMNS} for r in Block(site).registers]
    if as_json:
        click.echo(json.dumps(rows, indent=2))
        return
    table = terminal.table(*COLUMNS, text=3)
    for row in rows:
        table.add_row(*map(str, row.values()))
    terminal.console().print(table)
