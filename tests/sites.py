"""Site files that the tests of several packages share."""

from tests.tools import EXAMPLES

DEMO = (EXAMPLES / "demo.toml").read_text()

# The smallest that the daemon runs. Its serial port does not exist, so its one flow is bad.
ONE_METER = """
site = { name = "installed", scan = "100ms" }
bus.skid = { serial = "unplugged" }
device.FT = { bus = "skid", unit_id = 1, profile = "siemens-sitrans-fc410" }
network.n = { unit = "t/h", balances = [], stream.a = { signal = "FT.mass_flow" } }
"""

REACTOR_TABLE = """
[reactor.R]
temperature = "tr"
jacket_temperature = "tj"
heat_capacity = "2850 kJ/K"
ua = "4 kW/K"
noise = 0.1
"""

# The smallest that `replay` takes.
ONE_NETWORK = """
[site]
name = "test"
scan = "60s"
[network.header]
unit = "t/h"
estimator = "{estimator}"
balances = ["supply = a + b"]
stream = {{ supply.noise = 0.2, a.noise = 0.2, b.noise = 0.2 }}
"""
ONE_REACTOR = f"""
[site]
name = "test"
scan = "10s"
{REACTOR_TABLE}"""
