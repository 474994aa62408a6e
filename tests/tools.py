"""Ways to run a command and read what it prints, the examples, and programs from outside."""

import asyncio
import csv
import io
import json
import os
import shutil
import subprocess
import sys
from contextlib import asynccontextmanager, chdir
from pathlib import Path
from unittest.mock import patch

import pytest
from click import Command
from click.testing import CliRunner

import edge_app
from edge_app import cli
from edge_app.errors import InputError, RunError

ROOT = Path(__file__).parent.parent
SKIDWISE = Path(sys.executable).with_name("skidwise")
EXAMPLES = Path(edge_app.__file__).with_name("examples")
EXAMPLE = EXAMPLES / "ethylene-3.toml", EXAMPLES / "ethylene-3.csv"
MASS_WORDS = r"(?i)\b(kg|mass(es)?)\b"


def skidwise(*arguments, status=0, **options):
    """Run the installed command, and insist on its exit status and on no traceback."""
    done = subprocess.run(
        [SKIDWISE, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def invoke(*arguments, status=0, cwd="."):
    """Run a command in this process, which is far quicker, and insist on its exit status.

    An InputError or a RunError is raised, unless `status` expects it. Log lines and warnings go to
    pytest, and not to the result's `stderr`.
    """
    with chdir(cwd), patch.object(sys, "argv", ["skidwise", *map(str, arguments)]):
        done = CliRunner().invoke(Command(None, callback=cli.main), catch_exceptions=False)
    cause = done.exception and done.exception.__context__  # of the SystemExit
    if done.exit_code != status and isinstance(cause, InputError | RunError):
        raise cause
    assert done.exit_code == status, done.stderr
    return done


async def until(condition, timeout_s=60):
    """Waits for the condition to be true, and returns its value."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return value


@asynccontextmanager
async def command(*arguments, log, **options):
    """A running `skidwise`, which must end cleanly on SIGTERM unless it has ended already."""
    with log.open("a") as stderr:
        process = await asyncio.create_subprocess_exec(
            SKIDWISE, *arguments, stderr=stderr, **options
        )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.terminate()
            assert await asyncio.wait_for(process.wait(), 30) == 0, log.read_text()
        assert "Traceback" not in log.read_text(), log.read_text()


def json_lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def csv_rows(done):
    return list(csv.DictReader(io.StringIO(done.stdout)))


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
