"""The installed command, the examples, and programs from outside."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import edge_app

ROOT = Path(__file__).parent.parent
SKIDWISE = Path(sys.executable).with_name("skidwise")
EXAMPLES = Path(edge_app.__file__).with_name("examples")
MASS_WORDS = r"(?i)\b(kg|mass(es)?)\b"


def skidwise(*arguments, status=0, **options):
    """Run the installed command, and insist on its exit status and on no traceback."""
    done = subprocess.run(
        [SKIDWISE, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def json_lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def needs(program):
    """The path of an outside program. Without it the test skips, or in CI fails."""
    path = shutil.which(program) or shutil.which(program, path=SKIDWISE.parent)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path


def masses_in(value):
    """The fields named kg that hold a value, however deep they lie."""
    if isinstance(value, list):
        return {name: mass for item in value for name, mass in masses_in(item).items()}
    if not isinstance(value, dict):
        return {}
    own = {name: x for name, x in value.items() if "kg" in name.split("_") and x not in (None, "")}
    return own | masses_in(list(value.values()))
