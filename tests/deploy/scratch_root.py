"""A scratch root to install into, and small bundles whose releases run this checkout."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pip

from tests.tools import EXAMPLES, ROOT, needs

DEPLOY = ROOT / "deploy"
RELEASE = """
import sys
sys.path += {path!r}
def main():
    if sys.argv[1] == "run":
        exec({on_run!r})
    from edge_app.cli import main
    main()
"""


def make_bundle(folder, version, on_run="pass"):
    """A bundle like those of bundle.sh. The release executes `on_run` before it runs a site."""
    (wheels := folder / "wheels").mkdir(parents=True)
    for name in "install.sh", "skidwise.service", "70-skidwise.rules":
        shutil.copy(DEPLOY / name, folder)
    with (folder / "skidwise.service").open("a") as unit:
        unit.write(f"# of {version}\n")
    with ZipFile(wheels / "pip-0-py3-none-any.whl", "w") as wheel:
        runner = str(Path(pip.__file__).with_name("__pip-runner__.py"))
        wheel.writestr(
            "pip/__main__.py", f"import runpy; runpy.run_path({runner!r}, None, __name__)"
        )
    info, path = f"skidwise-{version}.dist-info", [str(EXAMPLES.parents[1]), *sys.path]
    with ZipFile(ours := wheels / f"skidwise-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr("release.py", RELEASE.format(path=path, on_run=on_run))
        wheel.writestr("release.pth", "import release\n")
        wheel.writestr(
            f"{info}/METADATA", f"Metadata-Version: 2.1\nName: skidwise\nVersion: {version}"
        )
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        wheel.writestr(f"{info}/entry_points.txt", "[console_scripts]\nskidwise = release:main")
        wheel.writestr(f"{info}/RECORD", "")
    (folder / "requirements.txt").write_text(f"skidwise=={version} --hash=sha256:{_sha256(ours)}")
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    sums = [f"{_sha256(file)}  {file.relative_to(folder)}\n" for file in files]
    (folder / "SHA256SUMS").write_text("".join(sums))
    return folder


def _sha256(file):
    return hashlib.sha256(file.read_bytes()).hexdigest()


class ScratchRoot:
    """A folder that stands for the file system of a gateway."""

    def __init__(self, root):
        needs("systemctl")
        self.root, self.site = root, root / "etc/skidwise/site.toml"
        self.site.parent.mkdir(parents=True)

    def boot(self):
        """From now on the installer finds a systemd here."""
        (self.root / "run/systemd/system").mkdir(parents=True)
        (programs := self.root / "usr/bin").mkdir(parents=True)
        systemctl = Path(__file__).with_name("systemctl.py").read_text()
        for name, text in {
            "systemctl": f"#!{sys.executable}\n{systemctl}",
            "journalctl": f"#!/bin/sh\ncat '{self.root}/run/journal'\n",
            "udevadm": "#!/bin/sh\n",
        }.items():
            (programs / name).write_text(text)
            (programs / name).chmod(0o755)

    def stop(self):
        if (systemctl := self.root / "usr/bin/systemctl").exists():
            subprocess.run([systemctl, "stop", "skidwise.service"], check=True)

    def start_install(self, bundle, trial_s=0):
        return subprocess.Popen(
            [bundle / "install.sh", "--root", self.root, "--trial", str(trial_s)],
            env=os.environ | {"PYTHON": sys.executable},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def install(self, bundle, status=0, trial_s=0):
        """All that the installer said."""
        with self.start_install(bundle, trial_s) as installer:
            said = installer.stdout.read()
        assert installer.returncode == status, said
        assert "Traceback" not in said, said
        return said

    @property
    def releases(self):
        return sorted(p.name.split("-")[0] for p in (self.root / "opt/skidwise/releases").iterdir())

    @property
    def current(self):
        """The version of the command, which must also be that of the unit."""
        version = (self.root / "usr/local/bin/skidwise").resolve().parents[1].name.split("-")[0]
        unit = self.root / "etc/systemd/system/skidwise.service"
        assert unit.read_text().endswith(f"# of {version}\n")
        return version

    @property
    def running(self):
        """The version of the service's process."""
        command = Path(f"/proc/{(self.root / 'run/pid').read_text()}/cmdline").read_text()
        return command.partition("/releases/")[2].split("-")[0]
