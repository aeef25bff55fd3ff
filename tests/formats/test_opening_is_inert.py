"""Opening a study, a network, a result or a batch runs nothing that it holds, and writes nowhere."""

import csv
import os
import shutil
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import tomlkit

import airaa_pypsa as airaa
from airaa_pypsa.cli import main
from airaa_pypsa.weather import open_climate

FIRST = Path(__file__).parent / "1"
CODE = "__import__('os').mkdir('ran')"
TEXTS = [CODE, f"@{CODE}", f"{{{{ {CODE} }}}}", "{name.__class__}", "../../up"]
"""What Python, a pandas query, a template, a format string and a path would each act on."""
LEAVING = ("socket.connect", "socket.getaddrinfo", "urllib.Request", "subprocess.Popen", "os.system", "os.exec")
WRITING = ("os.mkdir", "os.rename", "os.symlink", "os.link", "os.truncate")
watchers = []


def audit(event, arguments):
    if not watchers:
        return
    if event in LEAVING:
        watchers[-1].append(event)
        raise RuntimeError(f"{event} is not allowed")
    is_writing = event in WRITING or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if is_writing and "__pycache__" not in (path := str(arguments[0])) and not path.isdigit():
        watchers[-1].append(path)


sys.addaudithook(audit)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def inert(tmp_path, monkeypatch):
    """Python reports what it does, and the folders show what a compiled library did."""
    (here := tmp_path / "far" / "down" / "here").mkdir(parents=True)
    monkeypatch.chdir(here)
    monkeypatch.setenv("HOME", str(here))
    monkeypatch.setattr(tempfile, "tempdir", str(here))

    @contextmanager
    def watch(*, scratch=False):
        before = contents(tmp_path)
        watchers.append(done := [])
        try:
            yield
        finally:
            watchers.pop()
        assert [each for each in done if not (scratch and Path(each).is_relative_to(here))] == []
        assert contents(tmp_path) == before

    return watch


@pytest.fixture
def folder(tmp_path):
    folder = shutil.copytree(FIRST / "study", tmp_path / "study")
    settings = {"version": 1, "name": CODE, "years": [2030], "notes": TEXTS, "demand_levels": ["../../up"]}
    settings |= {"weather": {"scenarios": 1}, "groups": {text: {"regions": ["A"]} for text in TEXTS}}
    (folder / "study.toml").write_text(tomlkit.dumps(settings))
    with (folder / "units.csv").open("a", newline="") as file:
        csv.writer(file).writerows([text, "A", "turbine", 1] for text in TEXTS)
    for name in ("__init__.py", "changes.py", "sitecustomize.py"):
        (folder / name).write_text(CODE)
    return folder


@pytest.mark.parametrize("act", [lambda: eval(CODE), lambda: Path("../up").touch()])
def test_the_watch_notices_code_and_writing(inert, act):
    with pytest.raises(AssertionError), inert():
        act()


def test_text_in_a_study_and_in_its_network_and_result_stays_text(inert, folder, tmp_path):
    with inert():
        n = airaa.Study.open(folder).network(2030, "../../up")
    airaa.assess(n, draws=1, workers=1).to_netcdf(path := tmp_path / "result.nc")
    with inert():
        assert set(TEXTS) < set(airaa.open_network(path)[0].generators.index)
        assert set(TEXTS) < set(airaa.open_result(path).summary().index)


def test_a_study_does_not_choose_where_a_command_writes(folder, tmp_path):
    before = contents(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main(["build", str(folder), "--demand", "../../up", "--out", str(out := tmp_path / "out")])
    assert contents(tmp_path).keys() - before.keys() == {out, out / "2030-..%2F..%2Fup.nc"}


def test_a_batch_and_a_climate_are_only_read(inert, tmp_path):
    batch, climate = (shutil.copy(FIRST / name, tmp_path) for name in ("batch.nc", "climate.nc"))
    with inert():
        opened = airaa.open_batch(batch)
        assert open_climate(climate, 2030).sizes["snapshot"] == 8760
    with inert(scratch=True):  # A case's result is unpacked in a temporary folder, which is then removed.
        assert opened.result("More").draws
