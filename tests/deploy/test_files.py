"""The unit, the scripts and the pins."""

import re
import subprocess
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.deploy.scratch_root import DEPLOY
from tests.tools import ROOT, SKIDWISE, needs

UNIT = (DEPLOY / "skidwise.service").read_text()


def run(program, *arguments):
    command = [needs(program), *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT)


def verify(folder, units):
    """`units` are texts by file name. Their command must exist, so ours takes its place."""
    for name, text in units.items():
        runnable = text.replace("/opt/skidwise/current/bin/skidwise", f'"{SKIDWISE}"')
        (folder / name).write_text(runnable)
    return run("systemd-analyze", "verify", "--recursive-errors=no", *folder.iterdir())


def test_systemd_accepts_the_unit_and_would_not_with_a_misspelt_key(tmp_path):
    done = verify(tmp_path, {"skidwise.service": UNIT})
    assert done.returncode == 0, done.stderr
    misspelt = UNIT.replace("WatchdogSec", "WatchdogSecs")
    assert verify(tmp_path, {"skidwise.service": misspelt}).returncode


def test_systemd_accepts_the_daily_timer(tmp_path):
    units = {unit.name: unit.read_text() for unit in DEPLOY.glob("skidwise-daily.*")}
    done = verify(tmp_path, units)
    assert done.returncode == 0, done.stderr


def test_the_service_does_not_depend_on_the_ledgers_disk():
    """Each of these would stop it for good when that disk is lost."""
    keys = set(re.findall(r"(?m)^(\w+)=", UNIT))
    assert not keys & {"StateDirectory", "WorkingDirectory", "RequiresMountsFor", "Requires"}


def test_the_unit_is_hardened():
    options = "--offline=true", "--threshold=25"
    done = run("systemd-analyze", "security", *options, DEPLOY / "skidwise.service")
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_hardening_leaves_the_ports_the_clock_and_the_boot_id():
    """systemd-analyze scores a unit better for each of these mistakes."""
    keys = dict(re.findall(r"(?m)^(\w+)=(.*)", UNIT))
    assert not keys.keys() & {"PrivateDevices", "PrivateUsers", "ProtectClock", "ProcSubset"}
    assert {"adjtimex", "clock_adjtime"} <= set(keys["SystemCallFilter"].split())


def test_shellcheck_passes_every_script():
    scripts = [*DEPLOY.glob("*.sh"), *(ROOT / ".ci").iterdir()]
    done = run("shellcheck", "--external-sources", "--source-path=SCRIPTDIR", *scripts)
    assert done.returncode == 0, done.stdout


def test_the_pins_are_hashed_and_meet_what_the_project_asks_for():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    text = (DEPLOY / "requirements.txt").read_text()
    pins = dict(re.findall(r"(?m)^(\S+)==(\S+) \\\n +--hash=sha256:\w{64}", text))
    for asked in map(
        Requirement, project["dependencies"] + project["optional-dependencies"]["web"]
    ):
        pin = pins.get(canonicalize_name(asked.name))
        assert pin, f"{asked} is not pinned; run `make pins`"
        assert pin in asked.specifier, f"{asked} is pinned at {pin}; run `make pins`"
