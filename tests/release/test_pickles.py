"""A release's pickles open, and work as they did. The files that they were made from are gone."""

import pickle
from pathlib import Path

import pytest

from tests.release import cases
from tests.release.plain import assert_as_pinned
from tests.release.records import answers_of, data_of, outputs_of
from tests.release.stored import pinned

pytestmark = pytest.mark.parametrize(("release", "name"), pinned("pickles"), indirect=["release"])

#: Saving is slow. These have streets, and either settings to write or scenarios.
SAVED_AGAIN = ("result_calibrated", "result_census", "comparison_streets")


def opened(name):
    return pickle.loads(Path("pickles", f"{name}.pickle").read_bytes())


def test_a_pickle_has_its_data_and_gives_the_same_answers(release, name):
    value, recorded = opened(name), release.answers["pickles"][name]
    assert_as_pinned(recorded["data"], data_of(value))
    assert_as_pinned(recorded["answers"], answers_of(value))


def test_a_pickle_draws_saves_and_exports_the_same(release, name):
    assert_as_pinned(release.answers["pickles"][name]["outputs"], outputs_of(opened(name)))


def test_a_pickle_can_be_pickled_again(release, name):
    value, recorded = pickle.loads(pickle.dumps(opened(name))), release.answers["pickles"][name]
    assert_as_pinned(recorded["data"], data_of(value))
    assert_as_pinned(recorded["answers"], answers_of(value))
    if name in SAVED_AGAIN:
        assert_as_pinned(recorded["outputs"], outputs_of(value))


def test_the_same_object_made_today_has_the_same_attributes_and_can_be_pickled(release, name):
    value = pickle.loads(pickle.dumps(cases.PICKLES[name]()))
    attributes = release.index["attributes"].get(name, [])
    assert [attribute for attribute in attributes if not hasattr(value, attribute)] == []
    assert_as_pinned(release.answers["pickles"][name]["data"], data_of(value))
