import click

from edge_app.cli.arguments import site_argument
from edge_app.cli.explain import flows, heat, wiring
from edge_app.site.site import Site


@click.command()
@site_argument
def check(site: Site) -> None:
    """Validate a site file, and explain what it can and cannot check."""
    paragraphs = [list(wiring.explain(site))]
    paragraphs += [list(flows.explain(network, site)) for network in site.networks.values()]
    paragraphs += [list(heat.explain(reactor, site)) for reactor in site.reactors.values()]
    click.echo(f"{site.name}: the site file is valid. One scan every {site.scan:g} s.")
    for lines in paragraphs:
        click.echo("\n" + "\n".join(lines))
