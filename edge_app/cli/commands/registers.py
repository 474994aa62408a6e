import csv
import json
import re
import sys

import click

from edge_app import terminal
from edge_app.cli.options import site_argument
from edge_app.plc.block import Block, BlockRegister
from edge_app.site.site import Site
from edge_app.spreadsheet import as_text

IEC_TYPES = {
    "uint16": "UINT",
    "uint32": "UDINT",
    "float32": "REAL",
    "int16": "INT",
    "int32": "DINT",
}


@click.command()
@site_argument
@click.option("--json", "as_json", is_flag=True, help="A list for programs.")
@click.option("--csv", "as_csv", is_flag=True, help="A tag list for the PLC's engineering tool.")
def registers(site: Site, as_json: bool, as_csv: bool) -> None:
    """Print the PLC block's map, with zero-based wire addresses."""
    if as_json and as_csv:
        raise click.UsageError("choose --json or --csv, not both")
    block = Block(site)
    if as_json:
        click.echo(json.dumps([register._asdict() for register in block.registers], indent=2))
    elif as_csv:
        _print_tags(block)
    else:
        _print_table(block)


def _print_table(block: Block) -> None:
    table = terminal.table("address", "name", "type", "unit", "meaning", text=5)
    for r in block.registers:
        table.add_row(str(r.address), r.name, r.type, _counted_in(r), r.meaning)
    console = terminal.console()
    console.print(table)
    last = block.address + block.size - 1
    console.print(
        f"\nHolding registers {block.address} to {last} ({400001 + block.address} to"
        f" {400001 + last}), byte order {block.byte_order}, layout {block.layout}."
    )


def _counted_in(register: BlockRegister) -> str:
    return register.unit if register.scale == 1 else f"x {register.scale:g} {register.unit}".strip()


def _print_tags(block: Block) -> None:
    rows, tags = csv.writer(sys.stdout, lineterminator="\n"), set[str]()
    rows.writerow(
        ["name", "address", "type", "unit", "tag", "reference", "iec_type", "meaning", "scale"]
    )
    for r in block.registers:
        tag = "_".join(re.findall("[A-Za-z0-9]+", r.name))  # an IEC 61131-3 identifier
        if tag[0].isdigit() or tag.lower() in tags or not r.name.isascii():
            tag = f"R{r.address}_{tag}"
        tags.add(tag.lower())
        named = as_text(r.name), r.address, r.type, as_text(r.unit)
        rows.writerow(
            [*named, tag, 400001 + r.address, IEC_TYPES[r.type], r.meaning, f"{r.scale:g}"]
        )
