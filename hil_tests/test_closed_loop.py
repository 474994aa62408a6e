"""A controller on the PLC holds the benchmark batch with the Qr that the daemon writes there."""

from edge_app.simulator.batch import SET_POINT, control
from hil_tests.rig import Rig
from tests.plc.tools import BAD

# Two like reactors with 1/100 of the heat capacity, so that a minute passes in 0.6 s.
SITE = """
[site]
name = "closed-loop"
scan = "100ms"

[bus.control]
tcp = "127.0.0.1:5020"

[device.TT]
bus = "control"
unit_id = 2
profile = "moxa-iologik-e1260"

[plc]
bus = "control"
unit_id = 1
address = 1000
""" + "".join(
    f"""
[reactor.{name}]
temperature = "TT.channel_{channel}"
jacket_temperature = "TT.channel_{channel + 1}"
heat_capacity = "28.5 kJ/K"
ua = "4.248 kW/K"
response = "1s"
"""
    for name, channel in (("feedforward", 0), ("feedback", 2))
)


async def test_feeding_qr_forward_holds_the_batch_with_less_overshoot(tmp_path):
    rig = Rig(tmp_path, SITE)
    vessels = rig.simulator.plant.vessels
    paths = {name: [] for name in vessels}
    for vessel in vessels.values():
        vessel.batch.advance(300)  # until then, any controller heats at full power
    async with rig.simulator.serving(), rig.daemon():
        while vessels["feedforward"].batch.age_s < 2100:
            (plc,) = await rig.scans(1)
            for name, vessel in vessels.items():
                tr, tj = vessel.batch.temperature, vessel.batch.jacket_temperature
                uses_qr = name == "feedforward" and plc[f"{name}.quality"] != BAD
                vessel.batch.forced_inlet = control(tr, tj, plc[f"{name}.qr"] if uses_qr else 0)
                paths[name].append(tr - SET_POINT)
    overshoot = {name: max(path) for name, path in paths.items()}
    assert overshoot["feedforward"] < overshoot["feedback"] / 3, overshoot
    assert abs(paths["feedforward"][-1]) < 2
