"""A release's configurations, and the settings that it saved, give the numbers that they gave."""

import json
from pathlib import Path

import pandas as pd
import pytest

import nodegeo
from tests.release import cases
from tests.release.plain import PINNED_IN, assert_as_pinned, plain
from tests.release.records import data_of
from tests.release.stored import pinned


@pytest.mark.parametrize(("release", "name"), pinned("settings"), indirect=["release"])
def test_every_key_and_example_means_what_it_did(release, name):
    assert_as_pinned(release.answers["settings"][name], data_of(cases.SETTINGS[name]()))


def saved_summary(folder):
    text = (folder / "summary.json").read_text("utf-8")
    return json.loads(text.replace(f'"{PINNED_IN}/', f'"{Path.cwd().as_posix()}/'))


def assert_repeats(folder, result):
    ids = {"origin": str, "destination": str}
    flows = pd.read_csv(folder / "flows.csv", dtype=ids)
    assert_as_pinned(plain(flows.to_dict("list")), plain(result.flows[list(flows)].to_dict("list")))
    totals = ("method", "workers", "jobs", "matched", "mean_cost", "groups", "optimum", "fit")
    summary = saved_summary(folder)
    assert_as_pinned(plain({key: summary[key] for key in totals}), plain(result.summary))


@pytest.mark.parametrize(("release", "path"), pinned("saved_files"), indirect=["release"])
def test_a_saved_configuration_repeats_its_run(release, path):
    assert_repeats(Path(path).parent, nodegeo.run(path))


@pytest.mark.parametrize(("release", "path"), pinned("saved_summaries"), indirect=["release"])
def test_the_settings_of_a_summary_repeat_its_run_with_every_default_spelt_out(release, path):
    """A summary has every key but those whose default is None, which are added here."""
    folder = Path(path).parent
    settings = saved_summary(folder)["settings"]
    for table, keys in release.index["keys"].items():
        entries = settings.get(table, [])
        for entry in entries if isinstance(entries, list) else [entries]:
            entry |= {key: None for key in keys if key not in entry}
    if scenarios := settings.get("scenario"):
        assert_repeats(folder, nodegeo.compare(settings).scenarios[scenarios[-1]["name"]])
    else:
        assert_repeats(folder, nodegeo.run(settings))
