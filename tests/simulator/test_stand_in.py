"""The copy of a site that the simulator serves."""

from edge_app.simulator.stand_in import stand_in
from edge_app.site.load import parse_site
from tests.sites import DEMO


def test_a_stand_in_leaves_the_real_console_and_listener_alone(tmp_path):
    real = parse_site(f'{DEMO}[console]\nserial = "/dev/ttyAMA0"\n[http]')
    copy = stand_in(real, tmp_path)
    assert real.http.listen.host == copy.http.listen.host == "127.0.0.1"
    assert (copy.console.serial, copy.http.listen == real.http.listen) == (None, False)
