"""Two meters and a PLC on misbehaving slaves, and a check of all that the PLC is told.

Each meter has two flows. Their requests have the same length, so the reply to one could be taken
for the reply to the other. No balance joins the flows, so nothing can hide a wrong value. They all
keep rising, so a value that is held is a wrong value.
"""

from contextlib import asynccontextmanager, closing

from edge_app.engine.estimates import Estimates, Flow, Quality
from edge_app.gateway.gateway import Gateway
from edge_app.plc.block import Block
from edge_app.site.load import load_site
from hil_tests.clock import SimulatedWallClock
from hil_tests.rig import scanning
from hil_tests.slave import Slave, Unit, float_words
from tests.plc.tools import GOOD
from tests.tools import command, until

LINES = ("rtu", "ascii", "tcp", "rtu over tcp", "udp")
# Each stream's unit id, address and first flow.
STREAMS = {"a1": (1, 10, 100), "b1": (1, 20, 200), "a2": (2, 10, 300), "b2": (2, 20, 400)}
PLC_UNIT, PLC_ADDRESS = 9, 1000
FILTER_LAG = 4  # steps by which an estimated flow may be behind

PROFILE = """
description = "Two flows, far apart"
table = "holding"
byte_order = "ABCD"
point.a = { address = 10, type = "float32", unit = "kg/s" }
point.b = { address = 20, type = "float32", unit = "kg/s" }
"""
SITE = """
site = {{ name = "bench", scan = "{scan_s}s" }}
plc = {{ bus = "{plc_bus}", unit_id = 9, address = 1000 }}
device.M1 = {{ bus = "meters", unit_id = 1, profile = "profile.toml" }}
device.M2 = {{ bus = "meters", unit_id = 2, profile = "profile.toml" }}

[bus.control]
{control}
timeout = "{timeout_s}s"

[bus.meters]
{meters}
timeout = "{timeout_s}s"
baud = 115200
{keys}

[network.n]
unit = "kg/s"
balances = []
stream.a1 = {{ signal = "M1.a", noise = 0.5 }}
stream.b1 = {{ signal = "M1.b", noise = 0.5 }}
stream.a2 = {{ signal = "M2.a", noise = 0.5 }}
stream.b2 = {{ signal = "M2.b", noise = 0.5 }}
"""


class Bench:
    def __init__(self, folder, line, *, shared=False, scan_s=0.1, timeout_s=0.04, keys=""):
        self.meters = Slave.on(line, folder)
        self.control = Slave("tcp")
        self.meters.units = {1: Unit(), 2: Unit()}
        self.meter, self.plc = self.meters.units[1], Unit(elsewhere=0)  # faults go to this meter
        (self.meters if shared else self.control).units[PLC_UNIT] = self.plc
        self.plc.on_write = self._check
        self.meters.plug()
        self.control.plug()
        (folder / "profile.toml").write_text(PROFILE)
        text = SITE.format(
            scan_s=scan_s,
            timeout_s=timeout_s,
            keys=keys,
            plc_bus="meters" if shared else "control",
            meters=self.meters.keys,
            control=self.control.keys,
        )
        (folder / "site.toml").write_text(text)
        self.site, self.log = load_site(folder / "site.toml"), folder / "daemon.log"
        self.told = []  # at each write, the streams that were marked good
        self.wrong = []  # and every one of those that was not true
        self.step, self._bare, self._block = 0, False, Block(self.site)
        self.advance(0)

    def advance(self, steps=1):
        self.step += steps
        for unit_id, address, start in STREAMS.values():
            self.meters.units[unit_id].put(address, *float_words(start + self.step))

    @asynccontextmanager
    async def daemon(self):
        """The installed daemon, in real time. The flows rise at each write."""
        with closing(self):
            async with command("run", self.site.path, log=self.log):
                yield self

    def estimated(self):
        """The gateway in this process. The flows rise at each write, and its filters may lag."""
        return self._running(Gateway(self.site, clock=SimulatedWallClock()))

    def bare(self):
        """The bus and PLC layers with no estimator between: each value must be its own scan's."""
        gateway, self._bare = Gateway(self.site, clock=SimulatedWallClock()), True
        poll = gateway.field.poll

        async def rise_and_poll(within_s):
            self.advance()
            return await poll(within_s)

        gateway.field.poll, gateway.engine.step = rise_and_poll, self._as_read
        return self._running(gateway)

    @asynccontextmanager
    async def _running(self, gateway):
        self.field, self.publisher = gateway.field, gateway.publisher
        with closing(self):
            async with scanning(gateway):
                yield self

    async def writes(self, count):
        """Waits for so many writes, and returns the streams that each marked good."""
        before = len(self.told)
        await until(lambda: len(self.told) >= before + count)
        return self.told[before : before + count]

    async def good(self, *streams):
        """Waits until a new write marks exactly these streams good; by default, all."""
        before = len(self.told)
        await until(lambda: set(streams or STREAMS) in self.told[before:], 30)

    def _as_read(self, scan):
        flows = {
            name: Flow(None, scan.readings[s.signal], None, Quality.GOOD)
            if s.signal in scan.readings
            else Flow(None, 0.0, None, Quality.BAD)
            for name, s in self.site.networks["n"].streams.items()
        }
        return Estimates(0.0, {"n": flows}, {}, {}), []

    def _check(self, _address):
        plc = self._block.decode(self.plc.get(PLC_ADDRESS, self._block.size))
        # In `bare`, the heartbeat counts the steps, so it tells which step the values belong to.
        step = self.step - (self.step - plc["heartbeat"]) % 65535 if self._bare else self.step
        self.told.append(good := {name for name in STREAMS if plc[f"n.{name}.quality"] == GOOD})
        for name in good:
            true, told = STREAMS[name][2] + step, plc[f"n.{name}.flow"]
            if abs(told - true) > (0 if self._bare else FILTER_LAG):
                self.wrong.append(f"{name} was {true}, but the PLC was told {told}")
        if not self._bare:
            self.advance()

    def close(self):
        self.meters.close()
        self.control.close()
