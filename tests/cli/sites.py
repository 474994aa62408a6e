"""The smallest site files that `replay` takes."""

NETWORK = """
[site]
name = "test"
scan = "60s"
[network.header]
unit = "t/h"
estimator = "{estimator}"
balances = ["supply = a + b"]
stream = {{ supply.noise = 0.2, a.noise = 0.2, b.noise = 0.2 }}
"""
REACTOR = """
[site]
name = "test"
scan = "10s"
[reactor.R]
temperature = "tr"
jacket_temperature = "tj"
heat_capacity = "2850 kJ/K"
ua = "4 kW/K"
noise = 0.1
"""
