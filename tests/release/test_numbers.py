"""The same seed gives a release's draws, and every method gives its tables."""

import pytest

from tests.release import cases
from tests.release.plain import assert_as_pinned
from tests.release.records import data_of, figures_of
from tests.release.stored import pinned


@pytest.mark.parametrize(("release", "name"), pinned("numbers"), indirect=["release"])
def test_the_toys_and_the_sample(release, name):
    assert_as_pinned(release.answers["numbers"][name], data_of(cases.NUMBERS[name]()))


@pytest.mark.parametrize(("release", "name"), pinned("oahu"), indirect=["release"])
def test_oahu(data, release, name):
    assert_as_pinned(release.answers["oahu"][name], figures_of(cases.OAHU[name](data)))
