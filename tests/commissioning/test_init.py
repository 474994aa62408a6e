"""The site file that a newcomer starts from."""

import re

from edge_app.commissioning.explain import explain_wiring
from edge_app.fieldbus.bindings import bind_devices
from edge_app.simulator.simulator import Simulator
from edge_app.site.load import parse_site
from tests.tools import invoke, skidwise


def test_the_new_file_passes_check_and_so_do_its_optional_lines(tmp_path):
    skidwise("init", cwd=tmp_path)
    said = invoke("check", tmp_path / "site.toml").stdout
    assert "valid" in said
    assert "Warning" not in said
    whole = parse_site(re.sub(r"(?m)^#(?=\S)", "", (tmp_path / "site.toml").read_text()))
    assert whole.reactors
    assert [line.partition(":")[0] for line in explain_wiring(whole)][-2:] == [
        "Console",
        "Status page",
    ]
    assert all(bound.bindings for bound in bind_devices(whole).values())
    assert Simulator(whole).plant.headers["header"].flows["supply"] == 26


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    assert "exists already" in invoke("init", tmp_path, status=2).stderr
    assert (tmp_path / "site.toml").read_text() == "mine"
    assert "No such file" in invoke("init", tmp_path / "no" / "site.toml", status=2).stderr
