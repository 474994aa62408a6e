"""Opens a bus's serial port or TCP connection."""

import asyncio
import errno
import os
import socket
import struct
import termios
from pathlib import Path

import serial

from edge_app.fieldbus.failures import Failure, LinkError
from edge_app.site.wiring import Bus, Endpoint

Port = serial.Serial | socket.socket

LEAST_CONNECT_S = 1.0  # a bus's timeout may be too short for a name look-up or an ARP exchange
NO_PARITY = "a Raspberry Pi's mini UART has no parity: use the full UART or a USB adapter"


async def open_port(bus: Bus, folder: Path) -> Port:
    try:
        if not bus.tcp:
            return _open_serial(bus, folder / str(bus.serial))
        async with asyncio.timeout(max(bus.timeout, LEAST_CONNECT_S)):
            return await _connect(bus.tcp)
    except (OSError, ValueError, termios.error) as error:
        raise LinkError(Failure.UNREACHABLE, f"{bus.where}: {reason(error)}") from None


def close_port(port: Port) -> None:
    """Whatever has not left yet is dropped, so that it cannot arrive after an outage."""
    try:
        if isinstance(port, socket.socket):
            port.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        else:
            port.reset_output_buffer()
    except (OSError, termios.error):
        pass  # an unplugged adapter has nothing left to send
    port.close()


def reason(error: Exception) -> str:
    """In plain words."""
    number = getattr(error, "errno", None)
    if isinstance(error, socket.gaierror):
        return "the host's name is not known"
    if number == errno.EWOULDBLOCK:
        return "another program has the port open"
    if isinstance(error, termios.error):
        return f"the port refuses these settings; {NO_PARITY}"
    return os.strerror(number).lower() if number else str(error) or "no answer"


def _open_serial(bus: Bus, path: Path) -> serial.Serial:
    pseudo = os.path.realpath(path).startswith("/dev/pts/")  # it takes only 8 bits, no parity
    bits, parity = (8, "N") if pseudo else (bus.data_bits, bus.parity)
    port = serial.Serial(str(path), bus.baud, bits, parity, bus.stop_bits, exclusive=True)
    if parity != "N" and not termios.tcgetattr(port)[2] & termios.PARENB:
        port.close()
        raise ValueError(f"the port ignores parity; {NO_PARITY}")
    return port


async def _connect(peer: Endpoint) -> socket.socket:
    """To the first of the host's addresses that accepts."""
    loop, kind = asyncio.get_running_loop(), socket.SOCK_STREAM
    try:
        found = socket.getaddrinfo(*peer, type=kind, flags=socket.AI_NUMERICHOST)
    except socket.gaierror:
        found = await loop.getaddrinfo(*peer, type=kind)
    while True:
        family, *_, address = found.pop(0)
        connection = socket.socket(family, kind)
        try:
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await loop.sock_connect(connection, address)
            return connection
        except BaseException as error:
            connection.close()
            if not (found and isinstance(error, OSError)):
                raise
