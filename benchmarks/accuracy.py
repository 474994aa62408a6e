"""How close the booked and live flows come to the truth, and how often a fault is named.

python -m benchmarks.accuracy [WORDS]     only the cases whose name has these words
"""

import sys

import numpy as np

from edge_app.engine.estimates import Verdict
from tests.engine.flows.cases import FAULTS, FLOWS, PLANTS, trials
from tests.engine.flows.scores import named, score_booked, score_live, score_plant

TRIALS = 40


def main() -> None:
    words = " ".join(sys.argv[1:])
    print("| Plant | Live error | Booked error | Live good | Good but wrong | Alarms |")
    print("| --- |" + " ---: |" * 5)
    for name, case in PLANTS.items():
        if words in name:
            runs = trials(case, 4, windows=5, samples=600, scan_s=1, calibration=0.001)
            live, booked, *shares = score_plant(runs)
            _row(name, f"{live:.2f}", f"{booked:.2f}", *shares)

    print("\n| Case | Error / floor | In band | Good but wrong | Alarms | Live wrong | Live good |")
    print("| --- |" + " ---: |" * 6)
    for name, case in FLOWS.items():
        if words in name:
            runs = trials(case, TRIALS)
            windows = [run.booked()[-1] for run in runs]
            ratio, *shares = score_booked(runs, windows)
            alarms = float(np.mean([w.verdict == Verdict.GROSS_ERROR for w in windows]))
            _row(name, f"{ratio:.2f}", *shares, alarms, *score_live(runs[:4]))

    print("\n| Fault | Alarms | Named | Wrongly named | Called a leak | In band | Good but wrong |")
    print("| --- |" + " ---: |" * 6)
    for name, (culprits, case) in FAULTS.items():
        if words in name:
            runs = trials(case, TRIALS, windows=6, samples=120, calibration=0.001)
            windows, right = [run.booked()[-1] for run in runs], set(culprits.split())
            outcomes = [
                (
                    w.verdict == Verdict.GROSS_ERROR,
                    bool(right) and named(w) == right,
                    bool(named(w) - right),
                    any(f.kind == "leak" for f in w.findings),
                )
                for w in windows
            ]
            _row(name, *np.mean(outcomes, axis=0), *score_booked(runs, windows)[1:])


def _row(*cells: str | float) -> None:
    texts = (cell if isinstance(cell, str) else f"{100 * cell:.1f} %" for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


if __name__ == "__main__":
    main()
