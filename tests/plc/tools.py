"""A site with any number of streams, and estimates to fill its block."""

from edge_app.engine.estimates import Estimates, Flow, Heat, Quality

GOOD, UNCERTAIN, BAD = 192, 64, 0  # as a PLC reads them
PLC = 'plc = { bus = "b", address = 1000 }'


def site_text(streams, *, bus='tcp = "127.0.0.1:1"', output=PLC):
    meters = range(1, streams + 1)
    return "\n".join(
        [
            f'site = {{ name = "s", scan = "20ms" }}\n{output}\n[bus.b]\n{bus}\ntimeout = "10s"',
            "[device]",
            *(
                f'F{k} = {{ bus = "b", unit_id = {k + 2}, profile = "alicat-coda" }}'
                for k in meters
            ),
            'T = { bus = "b", unit_id = 2, profile = "moxa-iologik-e1260" }',
            '[network.n]\nunit = "t/h"\nbalances = []',
            *(f'stream.s{k - 1}.signal = "F{k}.mass_flow"' for k in meters),
            '[reactor.R]\ntemperature = "T.channel_0"\njacket_temperature = "T.channel_1"',
            'heat_capacity = "1 kJ/K"\nua = "1 kW/K"',
        ]
    )


def estimates(site, flow=1.0):
    flows = dict.fromkeys(site.networks["n"].streams, Flow(flow, flow, None, Quality.GOOD))
    return Estimates(0.0, {"n": flows}, {"R": Heat(118, 5, 9e4, 80, 60, Quality.GOOD, 3)}, {})
