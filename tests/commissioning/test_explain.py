"""What `check` says of a reactor."""

import pytest

from edge_app.commissioning.explain import explain_reactor
from edge_app.site.load import parse_site
from tests.engine.heat.plant import SITE, Plant, Run, nothing


def test_check_predicts_the_noise_on_qr():
    site = parse_site(SITE)
    told = next(line for line in explain_reactor(site.reactors["R"], site) if "Noise on Qr" in line)
    run = Run(Plant(qr=nothing, inlet=lambda _t: 20, seconds=40000).readings())
    assert float(told.split()[3]) == pytest.approx(run.qr[run.good].std(), rel=0.15)
