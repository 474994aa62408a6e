"""Stands in for systemctl in a scratch root: runs the installed unit's command until READY=1."""

import os
import re
import select
import signal
import socket
import subprocess
import sys
from pathlib import Path

ROOT = Path(sys.argv[0]).parents[2]
PID, STATUS, JOURNAL = (ROOT / "run" / name for name in ("pid", "status", "journal"))


def main_pid():
    try:
        stat = Path(f"/proc/{PID.read_text()}/stat").read_text()
    except OSError:
        return 0
    return 0 if stat.rpartition(")")[2].split()[0] == "Z" else int(stat.split()[0])


def stop():
    if pid := main_pid():
        ended = os.pidfd_open(pid)
        os.kill(pid, signal.SIGTERM)
        select.select([ended], [], [], 60)
    PID.unlink(missing_ok=True)


def restart():
    stop()
    unit = (ROOT / "etc/systemd/system/skidwise.service").read_text()
    words = re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1].split()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, JOURNAL.open("a") as log:
        manager.bind("")  # to a free abstract address
        service = subprocess.Popen(
            [f"{ROOT}{word}" if word.startswith("/") else word for word in words],
            env=os.environ | {"NOTIFY_SOCKET": f"@{manager.getsockname()[1:].decode()}"},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        PID.write_text(str(service.pid))
        ended = os.pidfd_open(service.pid)
        while manager in select.select([manager, ended], [], [], 60)[0]:
            if "READY=1" in (told := manager.recv(4096).decode()):
                STATUS.write_text(told.partition("STATUS=")[2])
                return
    sys.exit("Job for skidwise.service failed.")


match sys.argv[1:]:
    case ["restart", "skidwise.service"]:
        restart()
    case ["stop", "skidwise.service"]:
        stop()
    case ["show", "--value", "--property=MainPID", "skidwise.service"]:
        print(main_pid())
    case ["show", "--value", "--property=StatusText", "skidwise.service"]:
        print(STATUS.read_text())
    case ["daemon-reload"]:
        pass
    case unknown:
        sys.exit(f"systemctl: {unknown} is not known")
