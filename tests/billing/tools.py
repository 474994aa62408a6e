"""The month-end commands, run in the test's own process."""

import subprocess
from datetime import UTC, datetime

from click.testing import CliRunner

from edge_app import cli
from tests.gateway.bench import HOUR, SITE, START
from tests.tools import needs

QUICK = SITE.replace('"60s"', '"10min"')
WHO = "--by", "the engineer", "--reason", "proving"


def run(*words):
    """A command in this process, which is far quicker. Its errors are raised."""
    return CliRunner().invoke(cli.skidwise, list(map(str, words)), catch_exceptions=False)


def new_key(path):
    subprocess.run([needs("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", path], check=True)
    return path


def at(hours):
    return datetime.fromtimestamp(START + hours * HOUR, UTC).isoformat()


def correct(gateway, tag, since, until, *what):
    """Its number."""
    done = run("correct", gateway.path, tag, "--from", since, "--to", until, *what, *WHO)
    return int(done.stdout.split()[1].rstrip(":"))
