import pytest

from hil_tests.rig import Rig


@pytest.fixture
async def rig(tmp_path):
    """The simulator and the daemon, once the PLC has its first values."""
    rig = Rig(tmp_path)
    async with rig.simulator.serving(), rig.daemon():
        await rig.scans(1)
        yield rig
