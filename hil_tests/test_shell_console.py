"""`skidwise console` against the running daemon."""

import asyncio
import os
import stat

from edge_app.plc.layout import Trouble
from hil_tests.rig import SITE, Rig
from tests.tools import command, until


async def test_each_command_gives_its_exit_status_and_a_change_needs_confirming(tmp_path):
    rig = Rig(tmp_path, f"{SITE}\n[console]\nallow_changes = true")
    path = tmp_path / "state" / "console.sock"
    async with rig.simulator.serving(), rig.daemon():
        await rig.scans(2)
        assert stat.S_IMODE(path.stat().st_mode) == 0o660
        rig.edit("[site]", "[site]\nhalf_edited = 1")
        assert (await rig.console("status")).stdout.startswith("demo, ")
        assert 'did you mean "FT-101"' in (await rig.console("devices FX-101", status=2)).stderr
        assert "too long" in (await rig.console("flows " + "x" * 9000, status=2)).stderr
        assert "nothing was changed" in (await rig.console("out ft101", status=1, input="")).stderr
        assert "Done" in (await rig.console("out ft101 --yes")).stdout
        script = await rig.console("", input="problems\n\nback ft101\nyes\nevents 1\n")
        assert "FT-101 is out of service" in script.stdout
        assert "FT-101 was put back in service by user" in script.stdout
    assert not path.exists()
    assert "is not running" in (await rig.console("status", status=1)).stderr


async def test_at_a_keyboard_it_prompts_and_a_key_ends_a_watch(rig):
    ours, theirs = os.openpty()
    screen = bytearray()
    asyncio.get_running_loop().add_reader(ours, lambda: screen.extend(os.read(ours, 4096)))
    log = rig.log.with_name("console.log")
    async with command("console", rig.site.path, log=log, stdin=theirs, stdout=theirs) as console:
        for prompts, (keys, seen) in enumerate([(b"oops\n", b""), (b"watch plc\n", b"stops")], 1):
            await until(lambda n=prompts: screen.count(b"skidwise> ") == n)
            os.write(ours, keys)
            await until(lambda seen=seen: seen in screen)
        os.write(ours, b"x")
        await until(lambda: screen.count(b"skidwise> ") == 3)
        os.write(ours, b"quit\n")
        assert await asyncio.wait_for(console.wait(), 30) == 0
    asyncio.get_running_loop().remove_reader(ours)
    os.close(ours)
    os.close(theirs)
    assert 'no command is "oops"' in log.read_text()


async def test_the_socket_works_in_a_deep_folder_after_a_kill_and_beside_a_second_daemon(tmp_path):
    rig = Rig(tmp_path)
    rig.edit('state_dir = "state"', f'state_dir = "{"deep/" * 30}state"')
    async with rig.simulator.serving():
        async with rig.daemon() as daemon:
            await rig.scans(2)
            daemon.kill()
            await daemon.wait()
        assert list(tmp_path.rglob("console.sock"))
        assert "is not running" in (await rig.console("", status=1)).stderr
        async with rig.daemon():
            await rig.scans(2)
            async with rig.daemon() as second:
                assert await second.wait() == 1
            assert "did not stop cleanly" in (await rig.console("events")).stdout


async def test_the_socket_comes_once_state_dir_can_be_used(tmp_path):
    (tmp_path / "state").touch()
    rig = Rig(tmp_path)
    async with rig.simulator.serving(), rig.daemon():
        await until(lambda: rig.plc["status"] == Trouble.LEDGER_ALARM)
        assert "cannot use its state_dir" in (await rig.console("status", status=1)).stderr
        (tmp_path / "state").unlink()
        (tmp_path / "state").mkdir()
        await until(lambda: "the console listens on" in rig.log.read_text())
        assert "cannot work" in (await rig.console("events")).stdout
