"""Every way that a request can fail has a name, and a likely cause."""

from enum import StrEnum


class Failure(StrEnum):
    UNREACHABLE = "unreachable"
    DISCONNECTED = "disconnected"
    NO_REPLY = "no reply"
    LATE = "late reply"
    GARBLED = "garbled reply"
    MISFIT = "wrong reply"
    WRONG_ID = "wrong transaction id"
    REFUSED = "refused"
    BUSY = "busy"
    FAULTY = "device failure"
    BEHIND_GATEWAY = "no reply behind the gateway"


ADVICE = {
    Failure.UNREACHABLE: "check the cable, the power, and the bus's serial or tcp key",
    Failure.DISCONNECTED: "the adapter was unplugged, or the peer restarted or has another client",
    Failure.NO_REPLY: "check its power, the wiring, unit_id, and baud and parity or framing",
    Failure.LATE: "it answers too slowly; raise the bus's timeout",
    Failure.GARBLED: "check baud, parity, framing, termination, and for two units with one id",
    Failure.MISFIT: "it answers another request; look for a second master on the line",
    Failure.WRONG_ID: "raise the timeout; if no reply is ever right, set transaction_ids = false",
    Failure.REFUSED: "check the address and its base, and that the profile is for this model",
    Failure.BUSY: "it is asked too often; lengthen the scan, or give the bus a pause",
    Failure.FAULTY: "see its own display",
    Failure.BEHIND_GATEWAY: "check its power, unit_id, and the converter's serial side",
}

# Exception codes, from the Modbus application protocol specification, section 7.
EXCEPTIONS = {
    1: (Failure.REFUSED, "illegal function"),
    2: (Failure.REFUSED, "illegal address"),
    3: (Failure.REFUSED, "illegal value"),
    4: (Failure.FAULTY, "server device failure"),
    5: (Failure.BUSY, "acknowledge"),
    6: (Failure.BUSY, "server device busy"),
    10: (Failure.BEHIND_GATEWAY, "gateway path unavailable"),
    11: (Failure.BEHIND_GATEWAY, "target failed to respond"),
}


class LinkError(Exception):
    """A request got no usable answer."""

    def __init__(self, kind: Failure, detail: str = "") -> None:
        super().__init__(f"{kind} ({detail})" if detail else str(kind))
        self.kind = kind

    @property
    def cause(self) -> str:
        return f"{self}: {ADVICE[self.kind]}"


def exception_error(code: int, address: int) -> LinkError:
    kind, name = EXCEPTIONS.get(code, (Failure.FAULTY, "not a standard code"))
    return LinkError(kind, f"exception {code}, {name}, at address {address}")
