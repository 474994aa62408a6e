"""Each built-in profile, against registers laid out by hand from the makers' tables."""

import math
from contextlib import AsyncExitStack

import pytest

from edge_app.fieldbus.field import Field
from edge_app.fieldbus.frames import FRAMINGS, read_request
from edge_app.fieldbus.profile import BUILT_IN, load_profile
from edge_app.simulator.simulator import Simulator
from edge_app.simulator.stand_in import stand_in
from edge_app.site.load import parse_site
from edge_app.site.wiring import BYTE_ORDERS
from hil_tests.slave import Slave, Unit, float_words

FC410, PROMASS, WATLOW = "siemens-sitrans-fc410", "endress-hauser-promass", "watlow-ez-zone-pm"
DEGC, ABCD = 'units.process_value = "degC"', 'byte_order = "ABCD"'
READERS = {
    "flow": 'network.n = {{ unit = "kg/s", balances = [], stream.s.signal = "{0}" }}',
    "total": '[network.n]\nunit = "kg/s"\nbalances = []\n'
    'stream.s = {{ signal = "D.mass_flow", total = "{0}" }}',
    "other": '[reactor.R]\ntemperature = "{0}"\njacket_temperature = "J.channel_0"\n'
    'heat_capacity = "1 kJ/K"\nua = "1 kW/K"\n'
    '[device.J]\nbus = "b"\nunit_id = 2\nprofile = "moxa-iologik-e1260"',
}


def site_text(bus, profile, point, keys=""):
    reader = READERS.get(point.removeprefix("mass_"), READERS["other"]).format(f"D.{point}")
    return f"""site.name = "s"\n{reader}\n[bus.b]\n{bus}\ntimeout = "5s"
        [device.D]\nbus = "b"\nunit_id = 1\nprofile = "{profile}"\n{keys}"""


class Wired:
    def __init__(self, profile, point, memory, keys="", elsewhere=None):
        self.slave, self.unit, self.signal = Slave("tcp"), Unit(elsewhere), f"D.{point}"
        self.slave.units = {1: self.unit, 2: Unit(0)}
        self.slave.plug()
        self.field = Field(parse_site(site_text(self.slave.keys, profile, point, keys)))
        self.transmitter = self.field.transmitters["D"]
        self.set(memory)

    def set(self, memory):
        for address, words in memory.items():
            self.unit.put(address, *words)

    async def read(self, memory=None):
        self.set(memory or {})
        readings, doubted = await self.field.poll(30)
        return "doubted" if self.signal in doubted else readings.get(self.signal)


@pytest.fixture
async def wire():
    async with AsyncExitStack() as stack:

        def wire(*arguments, **options):
            wired = Wired(*arguments, **options)
            stack.callback(wired.slave.close)
            stack.push_async_callback(wired.field.close)
            return wired

        yield wire


@pytest.mark.parametrize(
    ("profile", "point", "memory", "keys", "value"),
    [
        # The first four are printed in manuals, or were recorded from a device.
        (FC410, "mass_flow", {3000: [0x40C3, 0x5293]}, "", 6.103830),
        (FC410, "temperature", {3010: [0x425D, 0x47AE]}, "", 55.32),
        (WATLOW, "input_1", {360: [0x977D, 0x429C, 61], 2490: [30]}, "", 25.71993),
        ("omega-cn7500", "process_value", {4096: [0x00F6]}, DEGC, 24.6),
        (PROMASS, "mass_flow", {2006: float_words(7200, "CDAB"), 2100: [6], 4914: [3]}, "", 2),
        (
            PROMASS,
            "mass_flow",
            {2006: float_words(7200, "BADC"), 2100: [6 << 8], 4914: [512]},
            "",
            2,
        ),
        (PROMASS, "mass_total", {2609: float_words(1.5, "CDAB"), 2600: [1, 2]}, "", 1500),
        (PROMASS, "mass_total", {2609: float_words(1.5, "CDAB"), 2600: [2, 2]}, "", None),
        (PROMASS, "mass_flow", {2006: float_words(5, "CDAB"), 2100: [24]}, "", None),
        (PROMASS, "mass_flow", {2006: float_words(5, "CDAB")}, "", None),
        (PROMASS, "mass_flow", {2006: float_words(5, "CDAB")}, 'units.mass_flow = "kg/s"', 5),
        (
            "emerson-micro-motion",
            "mass_flow",
            {246: float_words(9), 520: [0]},
            'units.mass_flow = "t/h"',
            2.5,
        ),
        ("krohne-mfc-400", "temperature", {30006: float_words(300), 30503: [0]}, "", 26.85),
        ("krohne-mfc-400", "mass_flow", {30004: float_words(3), 30502: [0x80]}, "", None),
        ("krohne-mfc-400", "mass_flow", {30004: float_words(3), 30502: [0x20]}, "", "doubted"),
        ("siemens-sitrans-mass-6000", "temperature", {3006: float_words(21.5)}, ABCD, 21.5),
        ("alicat-coda", "mass_flow", {1208: float_words(7200)}, "", 0.002),
        ("eurotherm-3200", "process_value", {32770: float_words(18.5), 75: [1]}, DEGC, 18.5),
        ("eurotherm-3200", "process_value", {32770: float_words(18.5), 75: [32]}, DEGC, None),
        ("omega-cn7500", "process_value", {4096: [0x8003]}, DEGC, None),
        ("moxa-iologik-e1260", "channel_5", {1541: [65536 - 125]}, "", -12.5),
        ("moxa-iologik-e1260", "channel_5", {1541: [32767]}, "", None),
        ("moxa-iologik-e1262", "channel_1", {2050: [0, 9001]}, "", 900.1),
        ("julabo-presto-magio", "bath_temperature", {10: float_words(212), 90: [1]}, ABCD, 100),
        (FC410, "mass_flow", {3000: float_words(math.nan)}, "", None),
    ],
)
async def test_registers_give_their_value_or_none(wire, profile, point, memory, keys, value):
    assert await wire(profile, point, memory, keys).read() == pytest.approx(value)


@pytest.mark.parametrize(
    ("unit_id", "address", "count", "asked", "received"),
    [
        (1, 4096, 1, "01 03 10 00 00 01 80 CA", "01 03 02 00 F6 38 02"),  # Omega CN7500
        (10, 4096, 1, "0A 03 10 00 00 01 81 B1", "0A 03 02 01 03 5C 14"),
        (1, 289, 1, "01 03 01 21 00 01 D5 FC", "01 03 02 00 B9 79 F6"),  # Eurotherm 3500
        (2, 40038, 1, "02 03 9C 66 00 01 4A 76", "02 03 02 00 00 FC 44"),  # Micro Motion
        (1, 3000, 2, "01 03 0B B8 00 02 46 0A", "01 03 04 40 C3 52 93 62 C2"),  # FC410
    ],
)
def test_rtu_frames_match_those_in_the_makers_manuals(unit_id, address, count, asked, received):
    rtu, request = FRAMINGS["rtu"], read_request(unit_id, "holding", address, count)
    reply = bytes.fromhex(received)
    assert rtu.frame(request.pdu, unit_id, 0) == bytes.fromhex(asked)
    assert rtu.find(reply, request).pdu == reply[1:-2]
    assert rtu.find(reply[:-1] + b"\xc8", request) is None  # as the FC410's manual misprints it


AMBIGUOUS = [0x40E0, 0x4100]  # 7.008 one way, and 8.016 the other


@pytest.mark.parametrize("elsewhere", [None, 0])
async def test_a_device_with_nothing_but_its_value_is_read_as_usual(wire, elsewhere):
    wired = wire(FC410, "mass_flow", {3000: AMBIGUOUS}, elsewhere=elsewhere)
    assert await wired.read() == pytest.approx(7.008, abs=1e-3)
    for flow in (0, 2.5, -40):
        assert await wired.read({3000: float_words(flow)}) == flow


async def test_a_byte_order_code_of_zero_is_used_when_other_points_confirm_it(wire):
    memory = {527: [0], 3000: AMBIGUOUS, 3004: float_words(998.2, "CDAB")}
    assert await wire(FC410, "mass_flow", memory).read() == pytest.approx(8.016, abs=1e-3)


async def test_a_byte_order_or_unit_changed_at_the_device_is_followed(wire):
    wired = wire(PROMASS, "mass_flow", {2006: float_words(7.1, "CDAB"), 2100: [4], 4914: [3]})
    seen = [await wired.read()]
    for change in ({2006: float_words(7.1), 4914: [1]}, {2006: float_words(426), 2100: [5]}):
        seen += [await wired.read(change), await wired.read()]
    assert seen == pytest.approx([7.1, None, 7.1, None, 7.1])


async def test_a_wrong_byte_order_is_named_and_even_its_plausible_values_are_not_used(wire):
    wired = wire(FC410, "mass_flow", {3000: float_words(7.25, "CDAB")})
    assert [await wired.read(), await wired.read({3000: AMBIGUOUS})] == [None, None]
    assert "byte_order CDAB" in wired.transmitter.cause


async def test_a_value_held_through_a_sensor_fault_is_not_used(wire):
    wired = wire(WATLOW, "input_1", {360: [*float_words(80, "CDAB"), 61], 2490: [15]})
    seen = [await wired.read({362: [error]}) for error in (61, 65, 61, 61, None)]
    assert seen == [80, None, None, 80, None]  # a status that was once given is needed


@pytest.mark.parametrize("name", BUILT_IN)
async def test_the_simulator_serves_each_profile(tmp_path, name):
    profile = load_profile(name, tmp_path)
    point = profile.points.get("mass_flow") or next(iter(profile.points.values()))
    flow = point.name == "mass_flow"
    stated = f'units.{point.name} = "{"lb/min" if flow else "degF"}"'
    keys = "" if point.unit or point.unit_register else stated
    keys += "" if profile.byte_order else f'\nbyte_order = "{BYTE_ORDERS[3]}"'
    site = stand_in(parse_site(site_text('tcp = "127.0.0.1:1"', name, point.name, keys)), tmp_path)
    simulator, field = Simulator(site), Field(site)
    async with simulator.serving():
        readings, doubted = await field.poll(30)
        await field.close()
    assert readings == pytest.approx(simulator.script.shown, abs=0.06)
    assert (set(readings), doubted) == (set(site.signals), set())
    assert not field.transmitters["D"].reader.absent
    assert "Not tried on hardware" in profile.source
