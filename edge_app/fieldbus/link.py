"""One serial port or TCP connection, with one request in flight. The only user of pymodbus."""

import asyncio
import logging
import termios
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.pdu import ModbusPDU

from edge_app.site.wiring import Bus

logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)  # it logs hex dumps at every failure

FRAMERS = {"rtu": FramerType.RTU, "ascii": FramerType.ASCII, "tcp": FramerType.SOCKET}


class LinkError(Exception):
    """A request got no usable answer."""


class Link:
    def __init__(self, bus: Bus, folder: Path) -> None:
        self.bus, self._folder = bus, folder
        self._client: ModbusBaseClient | None = None
        self._turn = asyncio.Lock()

    async def read(self, unit_id: int, table: str, address: int, count: int) -> list[int]:
        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            read = (
                client.read_input_registers if table == "input" else client.read_holding_registers
            )
            return read(address, count=count, device_id=unit_id)

        registers = (await self._ask(request)).registers
        if len(registers) != count:
            raise LinkError(f"asked for {count} registers and got {len(registers)}")
        return list(registers)

    async def write(self, unit_id: int, address: int, registers: Sequence[int]) -> None:
        """Function 16, so that the registers change together."""
        values = list(registers)
        reply = await self._ask(lambda c: c.write_registers(address, values, device_id=unit_id))
        if (reply.address, reply.count) != (address, len(values)):
            raise LinkError("acknowledged other registers than were written")

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def _ask(self, request: Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]) -> ModbusPDU:
        async with self._turn:
            client = await self._connected()
            if self.bus.serial:
                await asyncio.sleep(max(3.5 * 11 / self.bus.baud, 0.00175))  # t3.5
            try:
                reply = await request(client)
            except ModbusException:
                if self.bus.framing != "tcp":  # no transaction id: let a late reply go by
                    await asyncio.sleep(self.bus.timeout)
                raise LinkError("no reply") from None
        if reply.isError():
            raise LinkError(f"Modbus exception {reply.exception_code}")
        return reply

    async def _connected(self) -> ModbusBaseClient:
        if self._client and self._client.connected:
            return self._client
        self.close()
        self._client = client = self._new_client()
        try:
            if await client.connect():
                return client
        except termios.error:
            raise LinkError("the port refuses this baud rate or parity") from None
        raise LinkError(f"cannot open {self.bus.serial or self.bus.tcp}")

    def _new_client(self) -> ModbusBaseClient:
        bus, framer = self.bus, FRAMERS[self.bus.framing]
        if bus.tcp:
            host, port = bus.tcp
            return AsyncModbusTcpClient(
                host, port=port, framer=framer, timeout=bus.timeout, retries=0, reconnect_delay=0
            )
        path = self._folder / str(bus.serial)
        pseudo = path.resolve().is_relative_to("/dev/pts")  # it has no parity, and refuses one
        return AsyncModbusSerialClient(
            str(path),
            framer=framer,
            baudrate=bus.baud,
            parity="N" if pseudo else bus.parity,
            timeout=bus.timeout,
            retries=0,
            reconnect_delay=0,
            trace_packet=lambda sending, data: data if sending else data.lstrip(b"\x00\xff"),
        )
