"""A Modbus slave, written byte by byte, that misbehaves on demand.

It shares no code with the product. Each unit answers its requests in order, as a converter with a
buffer does. So one late reply delays all the replies that follow it.
"""

import asyncio
import os
import socket
import struct
import tty
from collections import Counter, defaultdict
from contextlib import suppress

LATE_S = 0.25
STRAYS = (b"\x00", b"\xff\xff", b"\x55\xaa\x13", b"\x01\x03\x04")
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY, NO_TARGET_REPLY = 1, 2, 3, 6, 11


def exception(function, code):
    return bytes([function | 0x80, code])


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
    return struct.pack("<H", value)


def float_words(value, order="ABCD"):
    data = dict(zip("ABCD", struct.pack(">f", value), strict=True))
    return list(struct.unpack(">HH", bytes(data[letter] for letter in order)))


class Unit:
    """Registers that were never set are refused, or read as `elsewhere`."""

    def __init__(self, elsewhere=None):
        self.memory, self.elsewhere = {}, elsewhere
        self.wide = {}  # Enron's registers: two words at each address
        self.bits = {}  # by function and address
        self.functions, self.most = (
            {1, 2, 3, 4, 6, 16},
            125,
        )  # the codes and the count that it accepts
        self.most_written = 123
        self.refuses = True  # if False, it is silent where it would send an exception
        self.acknowledges_at = None  # an address for every write, in place of its own
        self.fault, self.unsent = None, []
        self.requests = []  # each as (function, address, count)
        self.on_write = lambda address: None

    def put(self, address, *words):
        self.memory.update(enumerate(words, address))

    def get(self, address, count):
        return [self.memory.get(at, self.elsewhere) for at in range(address, address + count)]

    def answer(self, pdu):
        function, address, count = struct.unpack_from(">BHH", pdu)
        if function not in self.functions:
            return exception(function, ILLEGAL_FUNCTION)
        if function != 6 and count > min(self.most, self.most_written if function == 16 else 125):
            return exception(function, ILLEGAL_VALUE)
        if function in (6, 16):
            written = [count] if function == 6 else struct.unpack_from(f">{count}H", pdu, 6)
            self.put(address, *written)
            self.on_write(address)
            told = address if self.acknowledges_at is None else self.acknowledges_at
            return struct.pack(">BHH", function, told, count)
        asked = range(address, address + count)
        if function in (1, 2):
            words = [self.bits.get((function, at)) for at in asked]
        elif address in self.wide:
            words = [word for at in asked for word in self.wide.get(at, [None])]
        else:
            words = self.get(address, count)
        if None in words:
            return exception(function, ILLEGAL_ADDRESS)
        if function in (1, 2):
            eights = [words[k : k + 8] for k in range(0, count, 8)]
            data = bytes(int("".join(map(str, reversed(eight))), 2) for eight in eights)
            return bytes([function, len(data)]) + data
        return struct.pack(f">BB{len(words)}H", function, 2 * len(words), *words)


class Slave:
    """One line: a pseudo-terminal that `link` leads to, or else a port on loopback."""

    medium = "tcp"

    def __init__(self, framing, link=None):
        self.framing, self.link, self.units = framing, link, {}
        self.port = 0
        self.delay_s = 0.0  # of each reply
        self.answers_as = None  # a unit id for every reply, in place of its own
        # A gateway serves one request at a time, and gives an absent unit this long.
        self.hold_s = None
        self.gives_up_with = NO_TARGET_REPLY  # an exception, or None for silence
        self.queues = True  # if False, it answers "busy" while it serves another request
        self.connections = 0
        self.fault_counts = Counter()  # faults, by name
        self._open, self._half_open, self._tasks = {}, set(), set()
        self._turns = defaultdict(asyncio.Lock)
        self._listener = self._terminal = None

    @staticmethod
    def on(line, folder):
        if line == "udp":
            return UdpSlave("tcp")
        return Slave(line.split()[0], None if "tcp" in line else folder / "tty")

    @property
    def keys(self):
        """Of its [bus] section."""
        peer = f'{self.medium} = "127.0.0.1:{self.port}"'
        where = f'serial = "{self.link}"' if self.link else peer
        return f'{where}\nframing = "{self.framing}"'

    def plug(self):
        if self.link:
            ours, self._terminal = os.openpty()
            tty.setraw(self._terminal)
            self.link.symlink_to(os.ttyname(self._terminal))
            self._accept(os.fdopen(ours, "r+b", buffering=0))
            return
        # Bound even while unplugged, so that nothing else on the machine takes the port.
        self._listener = self._listener or self._bind()
        self._listener.listen()
        loop = asyncio.get_running_loop()
        loop.add_reader(self._listener, lambda: self._accept(self._listener.accept()[0]))

    def unplug(self):
        for end in list(self._open):
            self._drop(end)
        if self._terminal:
            self.link.unlink()
            os.close(self._terminal)
            self._terminal = None
        elif self._listener:
            asyncio.get_running_loop().remove_reader(self._listener)
            self._listener.close()
            self._listener = self._bind()

    def close(self):
        self.unplug()
        for task in self._tasks:
            task.cancel()
        if self._listener:
            self._listener.close()

    def go_half_open(self):
        """The open connections get no more replies, but are not closed. New ones work."""
        self._half_open.update(() if self.link else self._open)

    def _bind(self):
        listener = socket.socket()
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        listener.bind(("127.0.0.1", self.port))
        self.port = listener.getsockname()[1]
        return listener

    def _accept(self, end):
        self.connections += 1
        self._open[end] = bytearray()
        os.set_blocking(end.fileno(), False)
        asyncio.get_running_loop().add_reader(end, self._hear, end)

    def _drop(self, end):
        asyncio.get_running_loop().remove_reader(end)
        del self._open[end]
        self._half_open.discard(end)
        end.close()

    def _hear(self, end):
        data = b""
        with suppress(OSError):
            data = os.read(end.fileno(), 4096)
        if not data:
            self._drop(end)
        elif end not in self._half_open:
            self._open[end] += data
            while request := self._take(self._open.get(end, b"")):
                self._answer(end, *request)

    def _take(self, buffer):
        """The next whole request: its frame, unit id and PDU."""
        if len(buffer) < 8:
            return None
        size = {
            "tcp": 6 + buffer[5],
            "rtu": 9 + buffer[6] if buffer[1] == 16 else 8,
            "ascii": buffer.find(b"\n") + 1,
        }[self.framing]
        if not 0 < size <= len(buffer):
            return None
        frame = bytes(buffer[:size])
        del buffer[:size]
        if self.framing == "ascii":
            body = bytes.fromhex(frame[1:].decode())[:-1]
        else:
            body = frame[6:] if self.framing == "tcp" else frame[:-2]
        assert frame == self._frame(frame[:2], body)
        return frame, body[0], body[1:]

    def _frame(self, transaction, body):
        if self.framing == "tcp":
            return transaction + struct.pack(">HH", 0, len(body)) + body
        if self.framing == "ascii":
            return f":{body.hex()}{-sum(body) & 0xFF:02x}\r\n".upper().encode()
        return body + crc(body)

    def _answer(self, end, request, unit_id, pdu):
        if self.hold_s is None:
            self._pass_on(end, request, unit_id, pdu)
        elif self._turns["line"].locked() and not self.queues:
            self._refuse(end, request, unit_id, pdu, BUSY)
        else:
            self._start(self._in_turn(end, request, unit_id, pdu))

    async def _in_turn(self, end, request, unit_id, pdu):
        async with self._turns["line"]:
            if saying := self._pass_on(end, request, unit_id, pdu):
                await saying
                return
            await asyncio.sleep(self.hold_s)
            if self.gives_up_with:
                self._refuse(end, request, unit_id, pdu, self.gives_up_with)

    def _refuse(self, end, request, unit_id, pdu, code):
        self._send(end, self._frame(request[:2], bytes([unit_id]) + exception(pdu[0], code)))

    def _start(self, job):
        self._tasks.add(task := asyncio.create_task(job))
        task.add_done_callback(self._tasks.discard)
        return task

    def _pass_on(self, end, request, unit_id, pdu):
        """The task that replies, if there is to be a reply."""
        if unit := self.units.get(unit_id):
            unit.requests.append(struct.unpack_from(">BHH", pdu))
            fault = unit.fault
            self.fault_counts[fault] += 1
            if fault in ("withheld once", "busy once"):
                unit.fault = None
            if fault == "dead":
                return None
            reply = _reply(fault, unit, pdu)
            if reply[0] & 0x80 and not unit.refuses:
                return None
            unit.unsent += self._pieces(fault, request, unit_id, reply)
            if fault not in ("withheld", "withheld once"):  # until the unit's next request
                pieces, unit.unsent = unit.unsent, []
                delay_s = LATE_S if fault == "late" else self.delay_s
                return self._start(self._say(end, unit_id, delay_s, pieces))
        return None

    def _pieces(self, fault, request, unit_id, reply):
        transaction = request[:2]
        unit_id = unit_id if self.answers_as is None else self.answers_as
        if fault == "wrong transaction id":
            transaction, reply = b"\0\0", _spoilt(reply)
        elif fault == "no transaction id":
            transaction = b"\0\0"
        elif fault == "wrong unit":
            unit_id, reply = 77, _spoilt(reply)
        frame = self._frame(transaction, bytes([unit_id]) + reply)
        spoilt = self._frame(transaction, bytes([unit_id]) + _spoilt(reply))
        checksum = 4 if self.framing == "ascii" else 2
        return {
            "bad crc": [spoilt[:-checksum] + frame[-checksum:]],
            "cut off": [frame[:-3]],
            "stray bytes": [STRAYS[self.fault_counts[fault] % len(STRAYS)] + frame + b"\0"],
            "echo": [request[:3], request[3:] + frame],
            "in pieces": [frame[:2], frame[2:-1], frame[-1:]],
            "twice": [frame + frame],
        }.get(fault, [frame])

    async def _say(self, end, unit_id, delay_s, pieces):
        async with self._turns[unit_id]:
            for k, piece in enumerate(pieces):
                await asyncio.sleep(0.003 if k else delay_s)
                self._send(end, piece)

    def _send(self, end, data):
        # A converter passes a late reply to whoever is connected by then.
        to = next(reversed(self._open), end) if self.framing != "tcp" else end
        if to in self._open:
            with suppress(OSError):
                os.write(to.fileno(), data)


class UdpSlave(Slave):
    """The same over UDP. While unplugged, it ignores every request."""

    medium = "udp"

    def plug(self):
        self._plugged = True
        if not self._listener:
            self._listener = socket.socket(type=socket.SOCK_DGRAM)
            self._listener.bind(("127.0.0.1", 0))
            self.port = self._listener.getsockname()[1]
            asyncio.get_running_loop().add_reader(self._listener, self._receive)

    def unplug(self):
        self._plugged = False

    def close(self):
        if self._listener.fileno() >= 0:
            asyncio.get_running_loop().remove_reader(self._listener)
        super().close()

    def _receive(self):
        data, sender = self._listener.recvfrom(4096)
        if self._plugged:
            self._answer(sender, *self._take(bytearray(data)))

    def _send(self, end, data):
        self._listener.sendto(data, end)


def _reply(fault, unit, pdu):
    if fault == "busy once":
        return exception(pdu[0], BUSY)
    if fault and fault.startswith("exception"):
        return exception(pdu[0], int(fault.split()[1]))
    reply = unit.answer(pdu)
    if fault == "short" and reply[0] == 3:
        return bytes([3, reply[1] - 2]) + reply[2:-2]
    if fault == "long" and reply[0] == 3:
        return bytes([3, reply[1] + 2]) + b"\x44\x44" + reply[2:]
    return reply


def _spoilt(reply):
    """Another value, though still a plausible one."""
    return reply[:3] + bytes([reply[3] ^ 0x20]) + reply[4:] if len(reply) > 3 else reply
