"""Plays [simulation] on a plant: changes of load, and the noise and faults of instruments."""

import numpy as np

from edge_app.errors import suggest
from edge_app.simulator.plant import Plant
from edge_app.site.keys import Reader
from edge_app.site.simulation import ScriptEvent
from edge_app.site.site import Site


class Script:
    def __init__(self, site: Site, plant: Plant) -> None:
        self._plant, self._site = plant, site
        self._random = np.random.default_rng(site.simulation.seed)
        self._signals = {name: stream.signal for name, (_, stream) in plant.streams.items()}
        self._check_targets()
        self.elapsed_s = 0.0
        self.events = list(site.simulation.events)  # more may be added while it plays
        self.loads = dict(site.simulation.flows)  # and these may be changed
        self.shown: dict[str, float] = {}  # by signal: what each instrument last sent
        self._truth: dict[str, tuple[float, float]] = {}
        self.advance(0.0)

    @property
    def active(self) -> list[ScriptEvent]:
        return [event for event in self.events if event.at <= self.elapsed_s < event.until]

    def advance(self, seconds: float) -> None:
        self._plant.advance(seconds)
        self.elapsed_s += seconds
        changes = {event.target: event.size for event in self.active if event.kind == "load"}
        for header in self._plant.headers.values():
            header.loads.clear()
        for stream, flow in (self.loads | changes).items():
            self._plant.set_load(stream, flow)
        self._truth = self._plant.truth()

    def silent(self, signal: str) -> bool:
        return any(event.kind == "dropout" for event in self._faults(signal))

    def read(self, signal: str) -> float:
        """A new reading, with noise and any faults."""
        value, noise = self._truth.get(signal, (0.0, 0.0))
        value += noise * self._random.standard_normal()
        for event in self._faults(signal):
            if event.kind == "freeze":
                return self.shown.setdefault(signal, value)
            if event.kind in ("bias", "spike"):
                value += event.size
            if event.kind == "spike":
                self.events.remove(event)
        self.shown[signal] = value
        return value

    def _faults(self, signal: str) -> list[ScriptEvent]:
        return [e for e in self.active if self._signals.get(e.target, e.target) == signal]

    def _check_targets(self) -> None:
        reader, simulation, streams = Reader(), self._site.simulation, list(self._plant.streams)
        targets = [("simulation", "flows", name, streams) for name in simulation.flows]
        targets += [("simulation", "damping", name, streams) for name in simulation.damping]
        targets += [
            ("simulation", "line_pack", n, [*self._site.networks]) for n in simulation.line_pack
        ]
        targets += [
            ("simulation", "reactor", n, [*self._site.reactors]) for n in simulation.reactors
        ]
        for k, event in enumerate(simulation.events, 1):
            known = streams if event.kind == "load" else [*streams, *self._site.signals]
            known = [*known, "plc"] if event.kind == "dropout" and self._site.plc else known
            targets.append((f"simulation.event.{k}", "target", event.target, known))
        for place, word, target, known in targets:
            if target not in known:
                reader.complain(place, word, f'"{target}" is not known; {suggest(target, known)}')
        reader.finish(str(self._site.path))
