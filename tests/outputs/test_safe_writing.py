"""Whatever stops a run, the earlier results stay whole, and other people's files untouched."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

import nodegeo
from nodegeo import InputError, OutputError
from nodegeo.cli import app
from nodegeo.outputs import staging
from nodegeo.outputs.staging import recover, staged
from tests.towns import Town

NAMES = ["a.csv", "base/b.gpkg", "summary.json"]
# Replaces those three, adds one in a new folder and removes one, but waits before the nth move,
# or at -1 before any is planned.
WRITER = """
import sys, time
from pathlib import Path
from nodegeo.outputs.staging import staged

folder, moves, replace = Path(sys.argv[1]), iter(range(99)), Path.replace

def slow(source, target):
    if next(moves) == int(sys.argv[2]):
        print("waiting", flush=True)
        time.sleep(60)
    return replace(source, target)

Path.replace = slow
with staged(folder, ["old.csv"]) as scratch:
    for name in ("a.csv", "base/b.gpkg", "more/c.csv", "summary.json"):
        (scratch / name).parent.mkdir(exist_ok=True)
        (scratch / name).write_text("new")
    if sys.argv[2] == "-1":
        print("waiting", flush=True)
        time.sleep(60)
"""


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("runs"))
    town.street((0, 0), (1000, 0), (3000, 0), maxspeed="60")
    town.zone("01", (0, 0), workers=10, jobs=2)
    town.zone("03", (3000, 0), workers=0, jobs=6)
    return town.run().save(town.folder / "first"), town.run(allocation={"max_cost": 1})


@pytest.fixture
def earlier(runs, tmp_path):
    """A folder of earlier results with a file of the user's, and a new result to save there."""
    out = shutil.copytree(runs[0], tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    return out, contents(out), runs[1]


@pytest.fixture
def folder(tmp_path):
    for name in (*NAMES, "old.csv", "notes.txt"):
        (tmp_path / "out" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "out" / name).write_text(f"earlier {name}")
    return tmp_path / "out"


def waiting_writer(folder, move):
    command = [sys.executable, "-c", WRITER, folder, str(move)]
    writer = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    assert writer.stdout.readline() == "waiting\n"
    return writer


def test_new_results_replace_only_our_own_files(earlier):
    out, before, result = earlier
    (out / "results.gpkg-wal").write_text("a journal of the old file")
    after = contents(result.save(out))
    assert after.keys() == before.keys()
    assert [name for name in after if after[name] == before[name]] == ["notes.txt"]


@pytest.mark.parametrize("kilobytes", [4, 100, 160])
def test_a_disk_that_fills_leaves_earlier_results_whole(earlier, kilobytes):
    resource = pytest.importorskip("resource", reason="this system cannot limit a file's size")
    out, before, result = earlier
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1024 * kilobytes, usual[1]))
    try:
        with pytest.raises(OutputError, match=r"earlier results are kept\. .* space"):
            result.save(out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert contents(out) == before


def test_ctrl_c_leaves_earlier_results_whole_and_says_so(earlier, config, monkeypatch):
    out, before, _ = earlier

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_text", interrupt)
    done = CliRunner().invoke(app, ["run", str(config), "--out", str(out)])
    assert done.exit_code == 130 and "No results are left half written" in done.output
    assert contents(out) == before


@pytest.mark.parametrize("fault", [PermissionError(13, "The file is in use"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing_move", range(7))
def test_a_move_that_fails_is_undone(folder, monkeypatch, failing_move, fault):
    before, replace, moves = contents(folder), Path.replace, iter(range(99))

    def locked(source, target):
        if next(moves) == failing_move:
            raise fault
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with (
        pytest.raises((OutputError, KeyboardInterrupt)) as raised,
        staged(folder, ["old.csv"]) as scratch,
    ):
        (scratch / "base").mkdir()
        for name in NAMES:
            (scratch / name).write_text("new")
    assert raised.value is fault or "Close them in QGIS" in str(raised.value)
    assert contents(folder) == before


@pytest.mark.parametrize("move", [-1, 0, 2, 5, 7])
def test_a_killed_save_is_undone_by_recovery(folder, move):
    before = contents(folder)
    with waiting_writer(folder, move) as writer:
        assert contents(folder) != before
        writer.kill()
    assert list(folder.glob(".nodegeo-*"))
    recover(folder)
    assert contents(folder) == before


def test_a_killed_save_is_undone_by_the_next_save(folder):
    before = contents(folder)
    with waiting_writer(folder, 6) as writer:
        writer.kill()
    with staged(folder) as scratch:
        (scratch / "export.csv").write_text("new")
    assert contents(folder) == before | {"export.csv": b"new"}


def test_a_killed_save_does_not_stop_the_next_run(earlier):
    out, before, result = earlier
    with waiting_writer(out, 2) as writer:
        writer.kill()
    assert {"a.csv", "summary.json"} & contents(out).keys() == {"a.csv"}
    assert contents(result.save(out)).keys() == before.keys()


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_save_is_left_alone_until_it_is_killed(folder, monkeypatch, has_locks):
    def refuse_to_lock(*_, **__):
        raise OSError(37, "No locks available")

    if not has_locks:
        monkeypatch.setattr(staging, "FileLock", refuse_to_lock)
    before = contents(folder)
    with waiting_writer(folder, 6) as writer:
        midway = contents(folder)
        assert midway["a.csv"] == b"new" and "summary.json" not in midway
        recover(folder)
        assert contents(folder) == midway
        writer.kill()
    recover(folder)
    assert contents(folder) == before


def test_a_scratch_folder_with_no_sign_of_its_owner_goes_after_a_day(folder):
    """A save leaves one if it is killed just as it makes the folder, or as it removes it."""
    before, scratch = contents(folder), folder / ".nodegeo-0123abcd"
    (scratch / "new").mkdir(parents=True)
    recover(folder)
    assert scratch.exists()
    yesterday = time.time() - 25 * 3600
    os.utime(scratch, (yesterday, yesterday))
    recover(folder)
    assert contents(folder) == before


def test_a_summary_that_the_user_copied_back_does_not_hinder_recovery(folder):
    before = contents(folder)
    with waiting_writer(folder, 6) as writer:
        writer.kill()
    shutil.copy(next(folder.glob(".nodegeo-*/old/summary.json")), folder)
    recover(folder)
    assert contents(folder) == before


def test_a_save_that_cannot_be_undone_is_kept_until_a_later_one_is_complete(folder):
    with waiting_writer(folder, 4) as writer:
        writer.kill()
    (folder / "a.csv").write_text("put there since")
    recover(folder)
    (scratch,) = folder.glob(".nodegeo-*")
    assert (folder / "a.csv").read_text() == "put there since"
    assert (scratch / "old" / "a.csv").read_text() == "earlier a.csv"
    with staged(folder) as new:
        for name in ("a.csv", "summary.json"):
            (new / name).write_text("a later run")
    recover(folder)
    assert not scratch.exists()
    assert (folder / "a.csv").read_text() == (folder / "summary.json").read_text() == "a later run"


def test_files_that_cannot_be_put_back_at_once_are_by_the_next_run(folder, monkeypatch):
    before, replace, moves = contents(folder), Path.replace, iter(range(99))

    def failing(source, target):
        if next(moves) >= 2:
            raise PermissionError(13, "The drive is gone")
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing)
        with pytest.raises(OutputError, match="until the next run"), staged(folder) as scratch:
            for name in ("a.csv", "summary.json"):
                (scratch / name).write_text("new")
    (scratch.parent / "lock").unlink(missing_ok=True)
    assert "a.csv" not in contents(folder)
    recover(folder)
    assert contents(folder) == before


def test_a_geopackage_that_is_held_open_is_not_replaced(earlier):
    out, before, result = earlier
    with closing(sqlite3.connect(out / "results.gpkg")) as held:
        held.execute("PRAGMA journal_mode = WAL")  # as QGIS opens it
        held.execute("SELECT * FROM zones").fetchall()
        with pytest.raises(OutputError, match=r"results\.gpkg is open in another program"):
            result.save(out)
        held.execute("PRAGMA journal_mode = DELETE")
    assert (out / "flows.csv").read_bytes() == before["flows.csv"]
    assert contents(result.save(out))["flows.csv"] != before["flows.csv"]


def test_nor_is_one_that_another_program_only_reads(earlier):
    out, before, result = earlier
    code = "import sys; held = open(sys.argv[1], 'rb'); print(flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, out / "results.gpkg"], **pipes) as viewer:
        viewer.stdout.readline()
        with pytest.raises(OutputError, match="is open in another program"):
            result.save(out)
    assert contents(out) == before


@pytest.mark.parametrize("name", ["results.gpkg", "flows.csv", "summary.json", "map.html"])
def test_a_file_of_the_users_with_one_of_our_names_is_refused(runs, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=f"{name} is not from an earlier run"):
        runs[1].save(tmp_path)
    assert contents(tmp_path) == {name: b"{}"}


def test_the_report_goes_beside_one_of_the_users(earlier):
    out, before, result = earlier
    (out / "report.html").write_text("mine")
    for _ in range(2):
        after = contents(result.save(out))
        assert after["report.html"] == b"mine" and after.keys() - before.keys() == {"report_2.html"}
    assert "report_2.html" in json.loads(after["summary.json"])["files"]


def test_results_that_have_lost_their_summary_are_still_known_as_ours(earlier):
    out, before, result = earlier
    (out / "summary.json").unlink()
    assert contents(result.save(out)).keys() == before.keys()


def test_an_input_is_never_overwritten(town, config):
    source = (town.folder / "zones.gpkg").rename(town.folder / "results.gpkg")
    with pytest.raises(InputError, match="is an input of this run"):
        nodegeo.run(network=town.osm(), zones=source).save(town.folder)


def test_a_process_whose_files_cannot_be_listed_stops_no_save(tmp_path, monkeypatch):
    def fail(process):
        raise RuntimeError("proc_pidinfo(PROC_PIDLISTFDS) 2/2 syscall failed")

    monkeypatch.setattr("psutil.Process.open_files", fail)
    for text in ("old", "new"):
        with staging.staged(tmp_path) as scratch:
            (scratch / "results.gpkg").write_text(text)
    assert (tmp_path / "results.gpkg").read_text() == "new"
