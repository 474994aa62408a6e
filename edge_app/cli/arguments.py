"""Arguments that several commands share."""

from pathlib import Path

import click

from edge_app.site.load import load_site

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

site_argument = click.argument("site", type=FILE, callback=lambda _c, _p, path: load_site(path))
