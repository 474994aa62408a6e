"""Takes each constant of the flow engine away in turn, and names a test that then fails.

python -m tests.engine.flows.constants [NAME ...]      it takes about a quarter of an hour
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[3]

# For each module, values with which a constant no longer does its job. Those left out are facts of
# arithmetic, or only bound the time and the memory.
WITHOUT = {
    "limits": {
        "AGREES": "0.0",
        "UNUSUAL": "0.5",
        "JUMP": "1.0",
        "DECISIVE": "0.1",
        "MODEL_ERROR": "1e-6",
        "REMNANT": "0.0",
        "FEWEST": "1",
        "MEAN_SCANS": "2",
    },
    "meters": {
        "NO_VALUE": "np.inf",
        "PRECISION": "0.0",
        "PINNED, SUSPECT": "1, 1",
        "WANDER": "0.0",
    },
    "noise": {"SAME": "1.0", "ASSUMED": "0.0", "BATCHES": "10**6"},
    "frozen": {"FROZEN": "1", "RARE": "0.9", "MEMORY": "1"},
    "spikes": {"LONGEST": "1", "PASSING_SCANS": "4", "CANCELLING": "0.0"},
    "plausible": {"OVERRANGE": "1e9"},
    "holdup/model": {"DAMPING": "0.01", "SLOWEST_S": "1e6", "MISFIT": "0.0", "AS_LIKELY": "1e9"},
    "holdup/fit": {"RETUNING": "0.0", "VOTES": "0", "FADED": "0"},
    "holdup/segments": {"MISFIT_SHARE": "1e6"},
    "live/filters": {"GAIN": "0.99"},
    "live/gaps": {"BRIEF": "0"},
    "live/holds": {"UNLIKELY": "0.0"},
    "live/inventory": {"LAGS": "np.array([4 * MEAN_SCANS])", "SMOOTHING": "1"},
    "live/onset": {"AGES": "16", "BEFORE": "MEAN_SCANS"},
    "live/quality": {"GRACE_S": "1e9", "LOST_S": "0.0", "SETTLING": "1"},
    "live/reconciler": {"RAMP_SCANS": "1"},
    "live/review": {"RECENT": "16", "SOON": "EVERY"},
    "live/validation": {"OPEN, OPEN_CALIBRATION": "2.0, 2.0"},
    "window/blocks": {"PARTS": "1"},
    "window/booking": {"UNSEEN": "0.0"},
    "window/findings": {"NOTABLE": "0.0", "NOISY": "1.0"},
    "window/global_test": {"FALSE_ALARMS": "0.5"},
    "window/history": {"HISTORY": "1"},
    "window/samples": {"SKEW": "0.0"},
    "window/search/evidence": {"USUAL_SIZE": "1e3"},
    "window/search/search": {"SURE": "0.5"},
    "window/verdict": {"ENOUGH": "0.0", "MUCH": "1e9"},
    "window/zeros": {"CUT_OFF": "0.0"},
}


def failing_test(module: str, name: str, value: str) -> str | None:
    # The nearest tests come first, because the run stops at the first failure.
    files = ["windows", "diagnosis", "networks", "estimators"]
    files.insert(0 if module.startswith("holdup") else len(files), "plants")
    files.insert(0 if module.startswith("live") else len(files), "live")
    files = ["margins", *files, "live_upsets", "missed_polls", "properties"]
    tests = [f"tests/engine/flows/test_{file}.py" for file in files]
    tests.insert(0 if module == "live/inventory" else len(tests), "tests/engine/test_tanks.py")
    with tempfile.TemporaryDirectory() as folder:
        for part in ("edge_app", "tests"):
            shutil.copytree(ROOT / part, Path(folder, part))
        for part in ("conftest.py", "pyproject.toml"):
            shutil.copy(ROOT / part, folder)
        path = Path(folder, f"edge_app/engine/flows/{module}.py")
        text, count = re.subn(rf"(?m)^{name} = .*", f"{name} = {value}", path.read_text())
        assert count == 1, f"{module} has no {name}"
        path.write_text(text)
        command = [sys.executable, "-m", "pytest", "-qx", *tests]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    failed = re.search(r"(?m)^FAILED (\S+)", done.stdout)
    return failed[1] if failed else None


def main() -> int:
    untested = 0
    for module, values in WITHOUT.items():
        for name, value in values.items():
            if name in sys.argv[1:] or not sys.argv[1:]:
                test = failing_test(module, name, value)
                untested += test is None
                print(f"{module}.{name}: {test or 'NO TEST FAILS'}", flush=True)
    return min(untested, 1)


if __name__ == "__main__":
    sys.exit(main())
