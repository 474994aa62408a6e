"""[simulation]: the true flows and the script that `simulate` plays. The daemon ignores it."""

import math
from dataclasses import dataclass

from edge_app.site import values as v
from edge_app.site.keys import key, listed_sections, named_sections
from edge_app.site.reactor import lag, percent

EVENT_KINDS = ("load", "spike", "bias", "dropout", "freeze")


@dataclass(frozen=True, kw_only=True)
class SimulatedReactor:
    """[simulation.reactor.NAME]: what `simulate` does to one reactor's batch."""

    name: str
    ua_loss: float = key(percent, 'The share of UA that is lost at full conversion: "45%".', 0.0)
    probe_lag: float | None = key(
        lag, "The true lag of the reactor's probe; by default, as stated.", None
    )
    jacket_probe_lag: float | None = key(lag, "The true lag of the jacket's probe.", None)
    wall_lag: float | None = key(lag, "The true lag of the wall.", None)
    dose: float = key(
        v.positive(v.quantity("kg"), or_zero=True),
        'The mass of feed that brings the reactant: "500 kg". It needs feed.flow.',
        0.0,
    )
    dose_at: float = key(v.positive(v.quantity("s"), or_zero=True), "When the dose starts.", 0.0)
    dose_for: float = key(v.duration, "How long the dose takes.", 3600.0)


@dataclass(frozen=True, kw_only=True)
class ScriptEvent:
    kind: str = key(v.choice(EVENT_KINDS), "A real change of load, or a fault of the instrument.")
    target: str = key(
        v.text, 'NETWORK.STREAM. A fault may also name a signal, and a dropout may name "plc".'
    )
    at: float = key(v.positive(v.quantity("s"), or_zero=True), "When it starts.", 0.0)
    until: float = key(v.duration, "When it ends; a spike lasts for one reading.", math.inf)
    size: float = key(v.number, "The new flow, or what a spike or bias adds.", 0.0)


@dataclass(frozen=True, kw_only=True)
class Simulation:
    flows: dict[str, float] = key(
        v.table_of(v.number), "True flows by NETWORK.STREAM; the balances give the rest.", {}
    )
    line_pack: dict[str, float] = key(
        v.table_of(v.duration),
        "By NETWORK: the time constant with which the other flows follow those set in `flows`.",
        {},
    )
    damping: dict[str, float] = key(
        v.table_of(v.duration), "By NETWORK.STREAM: the time constant of its meter.", {}
    )
    seed: int = key(v.integer(0, 2**32), "The seed of the random noise.", 0)
    events: tuple[ScriptEvent, ...] = listed_sections(ScriptEvent, "event")
    reactors: dict[str, SimulatedReactor] = named_sections(SimulatedReactor, "reactor")
