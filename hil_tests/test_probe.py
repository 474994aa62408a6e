"""`probe`, against slaves that hear only at their own baud rate."""

import asyncio
import itertools
import signal
import termios
from contextlib import contextmanager

import pytest
import serial

from edge_app.commissioning import line, probe_report
from edge_app.commissioning.bus_scan import Query
from edge_app.commissioning.readout import read_every_point
from edge_app.commissioning.search import LineSearch
from edge_app.errors import InputError
from edge_app.fieldbus import ports
from edge_app.fieldbus.link import Link
from edge_app.fieldbus.profile import BUILT_IN, load_profile
from edge_app.site.wiring import Device
from hil_tests.clock import simulated
from hil_tests.in_process import skidwise_in_process
from hil_tests.slave import Slave, Unit, float_words
from tests.tools import command, skidwise, until


class Line(Slave):
    def __init__(self, framing, link=None):
        super().__init__(framing, link)
        self.bauds, self.asked = {}, []

    def add(self, unit_id, baud=19200, fault=None, elsewhere=None):
        self.units[unit_id], self.bauds[unit_id] = Unit(elsewhere), getattr(termios, f"B{baud}")
        self.units[unit_id].fault = fault
        return self.units[unit_id]

    @property
    def target(self):
        return str(self.link or f"127.0.0.1:{self.port}")

    def _answer(self, end, request, unit_id, pdu):
        self.asked.append((unit_id, pdu[0]))
        if not self.link or termios.tcgetattr(self._terminal)[4] == self.bauds.get(unit_id):
            super()._answer(end, request, unit_id, pdu)


@contextmanager
def plugged(folder, kind="rtu"):
    wire = Line(kind.split()[0], None if "tcp" in kind else folder / "tty")
    wire.plug()
    yield wire
    wire.close()
    assert {function for _, function in wire.asked} <= {3, 4}, "it must only read"


@pytest.fixture
async def wire(request, tmp_path):
    with plugged(tmp_path, getattr(request, "param", "rtu")) as wire:
        yield wire


async def probe(wire, *flags, status=0):
    return await skidwise_in_process("probe", wire.target, *flags, status=status)


async def search(wire, *, bauds=(19200,), ids=6, timeout_s=0.15):
    """Shortened to the first few unit ids, and to one parity."""
    every = line.settings(wire.target, None, None, wire.framing, timeout_s)
    kept = [bus for bus in every if bus.parity == "E" and bus.baud in bauds]
    made = LineSearch(kept, None, Query())
    made.unit_ids = made.unit_ids[:ids]
    await made.run(lambda bus, unit_id: None)
    return made


def found(search):
    return {call.bus.baud: sorted(call.present) for call in search.answered}


@simulated
async def test_it_finds_each_unit_at_its_own_baud_even_one_that_refuses(tmp_path):
    with plugged(tmp_path) as wire:
        wire.add(2, 38400, elsewhere=0)
        wire.add(5, 38400)
        wire.add(247, 9600)  # left at its factory settings
        done = await search(wire, bauds=(19200, 9600, 38400))
        assert found(done) == {9600: [247], 38400: [2, 5]}
        assert "One line has one setting" in "\n".join(probe_report.found(done))


@simulated
async def test_an_unlikely_id_is_found_in_a_later_round(tmp_path):
    with plugged(tmp_path) as wire:
        wire.add(17)
        assert found(await search(wire, ids=19)) == {19200: [17]}
        assert len(set(wire.asked)) == len(wire.asked) == 19


@simulated
async def test_a_slow_unit_is_not_taken_for_the_next_one(tmp_path):
    with plugged(tmp_path) as wire:
        wire.add(1, fault="late")  # after 0.25 s, when unit 247 has been asked
        wire.add(2, fault="echo")
        wire.add(3, fault="stray bytes")
        assert found(await search(wire, ids=4, timeout_s=0.45)) == {19200: [1, 2, 3]}


@pytest.mark.parametrize(
    ("kind", "fault", "said"),
    [
        ("rtu", "dead", "Check the power"),
        ("rtu", "bad crc", "made no frame"),
        ("tcp", "exception 11", "no device behind it"),
        ("rtu over tcp", "exception 10", "no device behind it"),
    ],
)
@simulated
async def test_when_nothing_is_found_it_says_what_was_heard(tmp_path, kind, fault, said):
    with plugged(tmp_path, kind) as wire:
        wire.add(1, fault=fault, elsewhere=0)
        done = await search(wire, ids=1, timeout_s=0.3)
        assert not done.answered
        assert said in "\n".join(probe_report.not_found(done))


@simulated
async def test_a_port_with_no_parity_is_searched_without(tmp_path, monkeypatch):
    with plugged(tmp_path) as wire:

        def mini_uart(bus, path, plain=ports._open_serial):
            if bus.parity != "N":
                raise ValueError(ports.NO_PARITY)
            return plain(bus, path)

        monkeypatch.setattr(ports, "_open_serial", mini_uart)
        wire.add(1, 9600)
        done = LineSearch(line.settings(wire.target, 9600, None, None, 0.3), 1, Query())
        await done.run(lambda bus, unit_id: None)
        assert [call.bus.parity for call in done.answered] == ["N"]


@pytest.mark.parametrize("gives_up_with", [11, None])
@pytest.mark.parametrize("present", [[1, 2, 3], [2, 5], [3, 4]], ids=str)
@simulated
async def test_no_unit_is_missed_behind_a_gateway_that_holds_its_line(
    tmp_path, present, gives_up_with
):
    with plugged(tmp_path, "tcp") as wire:
        wire.hold_s, wire.gives_up_with = 2.0, gives_up_with
        for unit_id in present:
            wire.add(unit_id)
        done = await search(wire, ids=10, timeout_s=0.3)
    assert found(done) == {19200: present}
    assert "holds its line for 2.0 s" in "\n".join(probe_report.found(done))


@simulated
async def test_a_peer_that_answers_as_unit_0_gets_its_key(tmp_path):
    with plugged(tmp_path, "tcp") as wire:
        wire.add(1)
        wire.answers_as = 0
        said = "\n".join(probe_report.found(await search(wire, ids=1)))
    assert "unit id 1;" in said
    assert "unit_ids = false" in said
    assert "every unit id" not in said  # only one was tried


@simulated
async def test_enron_registers_are_recognised(tmp_path):
    with plugged(tmp_path, "tcp") as wire:
        wire.add(1).wide = {7001: float_words(229.37), 7002: float_words(1.5)}
        said = (await probe(wire, "--unit-id", 1, "--register", 7001)).stdout
        assert "229.37*" in said
        assert "enron = true" in said
        assert "Unit id 1: a register holds 32" in (await probe(wire, "--unit-id", 1)).stdout


@simulated
async def test_it_prints_the_keys_for_the_site_file(tmp_path):
    with plugged(tmp_path, "ascii") as wire:
        wire.add(9, 9600)
        said = (await probe(wire, "--unit-id", 9, "--framing", "ascii", "--parity", "E")).stdout
        assert 'framing = "ascii"\nbaud = 9600\nparity = "E"\ndata_bits = 7' in said


async def test_ctrl_c_gives_what_was_found(wire, tmp_path):
    wire.add(1)
    wire.add(2)
    log, flags = tmp_path / "log", ("--baud", "19200", "--parity", "E", "--timeout", "1s")
    async with command(
        "probe", wire.target, *flags, log=log, stdout=asyncio.subprocess.PIPE
    ) as process:
        await until(lambda: (4, 3) in wire.asked)
        process.send_signal(signal.SIGINT)
        said, _ = await process.communicate()
    assert process.returncode == 130
    assert b"19200 baud, 8E1, rtu: unit id 1-2;" in said
    assert "Trying 19200 baud" in log.read_text()


@simulated
async def test_a_register_is_shown_in_every_order_and_base(tmp_path):
    with plugged(tmp_path, "tcp") as wire:
        meter, flows = wire.add(1), (229.37 + step / 7 for step in itertools.count())

        def flowing(pdu, answer=meter.answer):
            meter.put(246, *float_words(next(flows), "CDAB"))
            return answer(pdu)

        meter.answer = flowing
        said = (await probe(wire, "--unit-id", 1, "--register", 40247)).stdout
        assert "counted from 0 (wire address 40247): refused" in said
        row = said.partition("counted from 40001 (wire address 246)")[2].splitlines()[1]
        assert [cell.endswith("*") for cell in row.split()[1:]] == [False, True, False, False]
        assert 229 < float(row.split()[2].rstrip("*")) < 233


@simulated
async def test_a_profile_gives_the_unit_that_the_device_tells(tmp_path):
    with plugged(tmp_path) as wire:
        promass = wire.add(247, 9600, elsewhere=0)
        promass.put(2006, *float_words(433.0, "CDAB"))
        for address, code in {4914: 3, 2100: 5, 2600: 1}.items():  # CDAB, kg/min, totals mass
            promass.put(address, code)
        flags = "--unit-id", 247, "--profile", "endress-hauser-promass"
        said = (await probe(wire, *flags)).stdout
        assert "answers at 9600 baud" in said
        assert "433.000 kg/min = 25980.0 kg/h = 25.9800 t/h" in said
        promass.put(6858, 270)
        said = (await probe(wire, *flags, "--baud", 9600, status=1)).stdout
        assert "mass_flow is uncertain: the device reports diagnostic = 270" in said


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("wire", ["tcp"], indirect=True)
async def test_every_profile_can_be_read_with_nothing_stated(wire, name, tmp_path, monkeypatch):
    monkeypatch.setattr("edge_app.commissioning.readout.BETWEEN_S", 0)
    profile, unit = load_profile(name, tmp_path), wire.add(1, elsewhere=0)
    order, point = profile.byte_order or "BADC", next(iter(profile.points.values()))
    stored = {point: 21.3 / point.scale} | {s: s.good[0] for s in profile.statuses.values()}
    stored |= {register: max(register.codes) for register in profile.unit_registers.values()}
    if register := profile.order_register:
        stored[register] = next(code for code, told in register.codes.items() if told == order)
    for register, number in stored.items():
        unit.put(profile.locate(register)[1], *profile.encode(register, number, order))
    link = Link(line.settings(wire.target, None, None, None, 5)[0], tmp_path)
    readouts = await read_every_point(
        Device(name="d", bus="", unit_id=1, profile=name), profile, link
    )
    link.close()
    assert pytest.approx(21.3) in [readout.readings[f"d.{point.name}"] for readout in readouts]
    assert any("21.3" in text for readout in readouts for text in probe_report.device(readout))


@simulated
async def test_a_port_that_the_daemon_holds_is_left_alone(tmp_path):
    with plugged(tmp_path) as wire:
        with serial.Serial(wire.target, exclusive=True):
            assert "skidwise console" in (await probe(wire, status=1)).stderr
        assert wire.asked == []


async def test_mistakes_are_named_before_anything_is_sent(wire, tmp_path):
    assert "broadcast" in (await probe(wire, "--unit-id", 0, status=2)).stderr
    assert "give --unit-id" in (await probe(wire, "--register", 1, status=2)).stderr
    assert "Missing argument" in skidwise("probe", status=2).stderr
    assert wire.asked == []
    (tmp_path / "file").touch()
    for target, said in (tmp_path / "file", "not a serial port"), (tmp_path / "no", "no such port"):
        with pytest.raises(InputError, match=said):
            line.settings(str(target), None, None, None, 0.3)
