"""A `skidwise` command, run in this process so that it shares the simulated clock."""

import io
import queue
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest.mock import patch

from edge_app.cli import main


async def skidwise_in_process(*arguments, status=0):
    """Returns what it printed. It runs in a thread, but its coroutines run on the test's loop."""
    jobs, stdout, stderr = queue.SimpleQueue(), io.StringIO(), io.StringIO()

    def hand_over(coroutine):
        jobs.put((coroutine, outcome := Future()))
        return outcome.result()

    with (
        patch("asyncio.run", hand_over),
        patch("sys.argv", ["skidwise", *map(str, arguments)]),
        redirect_stdout(stdout),
        redirect_stderr(stderr),
        ThreadPoolExecutor(1) as thread,
    ):
        command = thread.submit(main)
        command.add_done_callback(lambda _: jobs.put(None))
        while job := jobs.get():  # this blocks the loop, so the clock stands still meanwhile
            coroutine, outcome = job
            try:
                outcome.set_result(await coroutine)
            except BaseException as error:
                outcome.set_exception(error)
    if not isinstance(ended := command.exception(), SystemExit):
        raise ended
    assert ended.code == status, stderr.getvalue()
    return SimpleNamespace(stdout=stdout.getvalue(), stderr=stderr.getvalue())
