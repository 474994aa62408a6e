"""`daily`, which a timer runs each hour."""

import time

from tests.billing.tools import with_an_outage
from tests.gateway.simulated import HOUR, SITE_10_MIN, START, SimulatedGateway
from tests.report.tools import Page
from tests.tools import invoke


async def test_daily_writes_yesterdays_files_once_and_keeps_three_backups(tmp_path, monkeypatch):
    await with_an_outage(gateway := SimulatedGateway(tmp_path, SITE_10_MIN))
    (folder := tmp_path / "daily").mkdir()
    for day in 25, 26, 27:
        invoke("backup", gateway.path, folder / f"ledger-2026-02-{day}.db")
    (folder / "ledger-2026-01-01.db").write_text("of another ledger")
    monkeypatch.setattr(time, "time", lambda: START + 30 * HOUR)
    assert invoke("daily", gateway.path, folder).stderr.count("Wrote") == 2
    assert not invoke("daily", gateway.path, folder).stderr
    assert sorted(file.stem[-5:] for file in folder.glob("*.db")) == [
        "01-01", "02-26", "02-27", "03-02",
    ]  # fmt: skip
    supply_kg = 10 * 6 * HOUR
    assert str(supply_kg) in Page((folder / "statement-2026-03-02.html").read_text()).text
