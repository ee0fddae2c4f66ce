"""The fixtures themselves, and the comparison that holds today's code to them."""

import json
import lzma
from pathlib import Path

import pandas as pd
import pytest

from tests.release.plain import PINNED_IN, differences, plain
from tests.release.stored import RELEASES

FILES = [path for release in RELEASES.values() for path in release.folder.iterdir()]


def test_the_fixtures_are_small():
    assert 0 < sum(path.stat().st_size for path in FILES) < 3_000_000


def test_no_fixture_names_a_folder_of_the_machine_that_made_it(project):
    usual = {"/tmp/", "/home/", "/Users/", "site-packages"}
    of_this_machine = {f"/{path.parts[1]}/" for path in (project, Path.home())} - {f"{PINNED_IN}/"}
    for path in FILES:
        contents = lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
        for folder in usual | of_this_machine:
            assert folder.encode() not in contents, path.name


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_folder_unpacks_whole_and_alone(release_folder, release):
    folder = release_folder("calibrated", release)
    summary = json.loads((folder / "summary.json").read_bytes())
    assert {path.name for path in folder.iterdir()} == {*summary["files"], "calibrated.toml"}
    assert list(folder.parent.iterdir()) == [folder]


TABLE = pd.DataFrame({"zone": ["01", "02", "03"], "flow": [1, 2, 3], "cost": [0.5, 1.5, None]})


@pytest.mark.parametrize("most_rows", [0, 10], ids=["digest", "whole"])
@pytest.mark.parametrize(
    ("today", "is_allowed"),
    [
        (TABLE.assign(cost=TABLE["cost"] * (1 + 1e-12)), True),
        (TABLE.assign(new=1), True),
        (TABLE.assign(new=1)[["zone", "new", "flow", "cost"]], False),
        (TABLE.assign(cost=TABLE["cost"] * (1 + 1e-8)), False),
        (TABLE.assign(cost=[1.5, 0.5, None]), False),
        (TABLE.fillna(0), False),
        (TABLE.assign(zone=["1", "2", "3"]), False),
        (TABLE.assign(flow=[2, 1, 3]), False),
        (TABLE.astype({"flow": float}), False),
        (TABLE[["flow", "zone", "cost"]], False),
        (TABLE.drop(columns="cost"), False),
        (TABLE.head(2), False),
    ],
)
def test_only_last_digits_and_new_columns_are_allowed(today, is_allowed, most_rows):
    assert any(differences(plain(TABLE, most_rows), plain(today, most_rows))) is not is_allowed
