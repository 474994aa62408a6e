import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads, as the command does

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--site",
        metavar="FILE",
        help="run hil_tests/test_as_wired.py, which only reads, on this site's real devices",
    )


def pytest_configure():
    """Tests send SIGINT and SIGHUP to the commands that they start.

    In the background or under nohup, those commands would inherit a setting that ignores them.
    """
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
