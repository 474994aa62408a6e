"""`backup` writes over no file that it did not make."""

import pytest

from edge_app.errors import InputError
from tests.gateway.simulated import HOUR, SITE_10_MIN, SimulatedGateway
from tests.tools import invoke


async def test_a_backup_replaces_only_an_earlier_one(tmp_path):
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN)
    await gateway.run(1.5 * HOUR)
    for _ in range(2):
        invoke("backup", gateway.path, tmp_path / "copy.db")
    for other in gateway.path, gateway.file:
        with pytest.raises(InputError, match="not an earlier backup"):
            invoke("backup", gateway.path, other)
