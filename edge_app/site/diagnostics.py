"""[console] and [http]: how people look into the running daemon."""

from dataclasses import dataclass

from edge_app.site import values as v
from edge_app.site.keys import key
from edge_app.site.wiring import Endpoint, endpoint


@dataclass(frozen=True, kw_only=True)
class ConsoleSettings:
    serial: str | None = key(v.text, "The path of a serial port for the console alone.", None)
    baud: int = key(v.integer(300, 921600), "Its speed: 8 bits, no parity, 1 stop bit.", 9600)
    echo: bool = key(v.flag, "False if the terminal has its own local echo.", True)
    allow_changes: bool = key(
        v.flag, "Lets the console take a meter out of service, and reset a batch.", False
    )


@dataclass(frozen=True, kw_only=True)
class HttpSettings:
    listen: Endpoint = key(
        endpoint, "Where the status page and the metrics are served.", Endpoint("127.0.0.1", 8502)
    )
