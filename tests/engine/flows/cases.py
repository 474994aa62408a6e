"""Named plants, upsets and faults, which the tests and the accuracy benchmark share."""

from collections.abc import Callable
from functools import partial
from typing import Any

from tests.engine.flows.skids import PAIR, TREE, Trial

Case = Callable[[Callable[..., Trial]], Trial]  # is given a way to start a seeded trial
NAN = float("nan")

FLOWS: dict[str, Case] = {
    "quiet": lambda new: new(),
    "3 % spikes": lambda new: new().spikes(),
    "3 % spikes, 60 samples": lambda new: new(samples=60).spikes(),
    "10 % spikes": lambda new: new().spikes(0.1),
    "1 % damped spikes": lambda new: new().spikes(0.01, damping=2),
    "5 % missed polls, spikes": lambda new: new().spikes().missed_polls(0.05),
    "trip": lambda new: new().step("a", 0, 1.3, 1.5),
    "trip, spikes": lambda new: new().step("a", 0, 1.3, 1.5).spikes(),
    "trip, supply a scan late": lambda new: new().step("a", 0, 1.3).lag("main", 1),
    "trip, supply five scans late": lambda new: new().step("a", 0, 1.3).lag("main", 5),
    "43 % scattered zeros": lambda new: new().scattered("a", 0, 0.43),
    "one-scan pulse": lambda new: new().step("a", 2, 1.5, 1.503),
    "steps every minute": lambda new: new().swing(0.3, 1 / 60),
    "steps every minute, spikes": lambda new: new().swing(0.3, 1 / 60).spikes(),
    "wandering load, spikes": lambda new: new().wander(0.1, 50).spikes(),
    "fast-changing load, spikes": lambda new: new().wander(0.1, 1).spikes(),
    "ramp, false zeros": lambda new: new().ramp("a", 0.6, 1.4, 2).reads("a", 0, 1.2, 1.75),
    "ramp, silent, spikes": lambda new: (
        new().ramp("a", 0.6, 1.4, 2).spikes().reads("a", NAN, 1.2, 1.75)
    ),
    "trip while frozen": lambda new: new().step("a", 0, 1.5, 1.7).freeze("a", 1.3),
    "trip, false zeros elsewhere": lambda new: new().step("a", 0, 1.3, 1.5).reads("b", 0, 1.4, 1.8),
    "false zeros since last window": lambda new: new().reads("a", 0, 0.7),
    "wandering load, 10 min offset": lambda new: new().wander(0.1, 50).offset("b", 5, 1.3, 1.47),
    "wandering load, 1 min offset": lambda new: new().wander(0.1, 50).offset("b", 5, 1.3, 1.317),
    "noisy meter": lambda new: new().noisy("b", 10, 1),
    "coloured, rounded noise": lambda new: new().coloured_noise(20).rounded(0.2),
    "calibration": lambda new: new(calibration=0.002),
    "calibration, silent": lambda new: new(calibration=0.002).reads("a", NAN, 1.2, 1.75),
    "calibration, trip, spikes": lambda new: new(calibration=0.002).step("a", 0, 1.3, 1.5).spikes(),
    "quiet meters, wandering load": lambda new: new(calibration=0.002, noise=0.01).wander(0.2, 30),
    "two meters, trip, spikes": lambda new: new(PAIR).step("a", 0, 1.3, 1.5).spikes(),
    "three balances, trip, spikes": lambda new: new(TREE).step("a", 0, 1.3, 1.5).spikes(),
    "three balances, three faults": lambda new: (
        new(TREE).wander(0.1, 50).spikes().freeze("a", 1.3).reads("d", 0, 1.2, 1.6)
    ),
}


def _busy(trial: Trial) -> Trial:
    """Loads that wander by 2 %, and step by up to 10 % through their valves."""
    return trial.wander(0.02, 300).swing(0.05, 0.37).valves(1)


def _damped(trial: Trial) -> Trial:
    return trial.lag("a", 1).lag("b", 3).lag("d", 1).lag("e", 5).lag("main", 10)


NOISE = 0.003  # of the flow
PLANTS: dict[str, Case] = {
    "steady load": lambda new: new().noise_of_flow(NOISE),
    "changing load": lambda new: _busy(new()).noise_of_flow(NOISE),
    "line pack of 30 s": lambda new: _busy(new()).line_pack(30).noise_of_flow(NOISE),
    "line pack of 120 s": lambda new: _busy(new()).line_pack(120).noise_of_flow(NOISE),
    "separator": lambda new: _busy(new()).drum(20).noise_of_flow(NOISE),
    "unequal damping": lambda new: _damped(_busy(new()).noise_of_flow(NOISE)),
    "supply refreshed every 5 s": lambda new: _busy(new()).noise_of_flow(NOISE).refresh("main", 5),
    "batch consumer, line pack": lambda new: (
        _busy(new().batches("a", 40)).line_pack(10).noise_of_flow(NOISE)
    ),
    "three balances, line pack": lambda new: _busy(new(TREE)).line_pack(15).noise_of_flow(NOISE),
    "shutdown": lambda new: new().turn_down(0, 3.3).noise_of_flow(NOISE, zero=0.02),
    "turndown to 10 %": lambda new: new().turn_down(0.1, 3.3).noise_of_flow(NOISE),
    "line pack, spikes": lambda new: _busy(new()).line_pack(30).noise_of_flow(NOISE).spikes(0.01),
    "line pack, a silent meter": lambda new: (
        _busy(new()).line_pack(30).noise_of_flow(NOISE).reads("a", NAN, 2.5, 3.5)
    ),
    "a meter 5 % high": lambda new: _busy(new()).noise_of_flow(NOISE).gain("a", 0.05, 2.5),
    "line pack, a meter 20 % high": lambda new: (
        _busy(new()).line_pack(30).noise_of_flow(NOISE).gain("a", 0.2, 2.5)
    ),
}

# Each with the meters that should be named.
FAULTS: dict[str, tuple[str, Case]] = {
    "healthy": ("", lambda new: new().swing(0.2)),
    "healthy, coloured noise": ("", lambda new: new().swing(0.2).coloured_noise(20)),
    "3 % that was mended 2 h ago": ("", lambda new: new().gain("a", 0.03, 1, 4)),
    "3 % from the start, constant load": ("a", lambda new: new().gain("a", 0.03)),
    "3 % for 3 h, constant load": ("a", lambda new: new().gain("a", 0.03, 3)),
    "3 % for 20 min, constant load": ("a", lambda new: new().gain("a", -0.03, 5.67)),
    "10 % for 3 h, wandering load": ("a", lambda new: new().wander(0.1, 50).gain("a", 0.1, 3)),
    "2 %, 48 h of load changes": ("a", lambda new: new(windows=48).swing(0.2).gain("a", 0.02)),
    "2 % on the supply, 48 h of load changes": (
        "main",
        lambda new: new(windows=48).swing(0.2).gain("main", 0.02),
    ),
    "drift of 1 % an hour": ("b", lambda new: new().drift("b", 0.01, 2)),
    "two onsets on one balance": ("a d", lambda new: new().gain("a", 0.05, 2).gain("d", 0.08, 4)),
    "three balances, 3 % on a branch": ("north", lambda new: new(TREE).gain("north", 0.03)),
    "three balances, two onsets": (
        "a d",
        lambda new: new(TREE).spikes().gain("a", 0.05, 2).gain("d", -0.04, 4.5),
    ),
    "leak, 48 h of load changes": ("", lambda new: new(windows=48).swing(0.3).offset("main", 1.5)),
    "leak for 3 h": ("", lambda new: new().offset("main", 1.5, 3)),
}


def trials(case: Case, count: int, **defaults: Any) -> list[Trial]:
    return [case(partial(Trial, seed=seed, **defaults)) for seed in range(count)]
