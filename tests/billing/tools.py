"""A signing key, times as the commands take them, and `correct`."""

import subprocess
from datetime import UTC, datetime

from tests.gateway.simulated import HOUR, START
from tests.tools import invoke, needs

WHO = "--by", "the engineer", "--reason", "proving"


def new_key(path):
    subprocess.run([needs("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", path], check=True)
    return path


def at(hours):
    """That many hours after START."""
    return datetime.fromtimestamp(START + hours * HOUR, UTC).isoformat()


def correct(gateway, tag, since, until, *what):
    """Returns the number of the correction."""
    done = invoke("correct", gateway.path, tag, "--from", since, "--to", until, *what, *WHO)
    return int(done.stdout.split()[1].rstrip(":"))
