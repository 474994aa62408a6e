"""Arguments that several commands share, and the warnings about a site file."""

from pathlib import Path

import click

from edge_app.site.load import load_site
from edge_app.site.site import Site

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

site_argument = click.argument("site", type=FILE, callback=lambda _c, _p, path: load_site(path))


def warn_of_slips(site: Site) -> None:
    """On stderr, where a script that discards the results still shows them."""
    for name, network in site.networks.items():
        for caution in network.cautions():
            click.secho(f"Warning: {name}.{caution}.", fg="red", bold=True, err=True)
