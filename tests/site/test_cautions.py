"""Values that the site file allows, but that are probably mistakes."""

from edge_app.site.load import parse_site
from tests.gateway.simulated import (
    SITE,
    SITE_10_MIN,
    SimulatedGateway,
)
from tests.tools import invoke, skidwise


def test_likely_slips_in_a_meters_keys_are_named():
    assert not list(parse_site(SITE).networks["gas"].cautions())
    cautions = parse_site(SITE.replace('"0.35%"', "0.35")).networks["gas"].cautions()
    assert next(cautions).endswith('means 0.35 t/h; for percent, write "0.35%"')


async def test_a_meter_factor_far_from_1_opens_but_check_replay_and_the_daemon_warn(
    tmp_path, caplog
):
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN.replace("a = {", "a = { meter_factor = 99.6,"))
    warning = "gas.a: meter_factor = 99.6 is far from 1"
    await gateway.run(600)
    assert warning in caplog.text
    (recording := tmp_path / "flows.csv").write_text("supply,a,b,count\n36,21.6,14.4,0\n")
    assert warning in invoke("replay", gateway.path, recording, "--window", "all").stderr
    checked = skidwise("check", gateway.path)
    assert warning in checked.stderr
    assert "some values look wrong" in checked.stdout.splitlines()[0]
