import hashlib
import subprocess
import sys

SCRIPT = """
import sys
from edge_app import startup
startup.save_memory()
import edge_app.daemon, hashlib, numpy
print(hashlib.sha256(b"a record").hexdigest(), "_ssl" in sys.modules)
import ssl
print(numpy.fft.fft([1, 1]).real.tolist())
"""


def test_what_the_daemon_leaves_out_changes_no_hash_and_can_still_be_imported():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True
    )
    digest = hashlib.sha256(b"a record").hexdigest()
    assert (done.stdout.splitlines(), done.stderr) == ([f"{digest} False", "[2.0, 0.0]"], "")
