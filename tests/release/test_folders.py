"""Today's code writes the files that a release wrote."""

from pathlib import Path

import pytest

from tests.release import cases
from tests.release.plain import assert_as_pinned, plain_folder
from tests.release.stored import pinned


@pytest.mark.parametrize(("release", "name"), pinned("folders"), indirect=["release"])
def test_a_case_saves_the_same_files(release, name):
    cases.FOLDERS[name](Path("today", name))
    assert_as_pinned(plain_folder(Path("results", name)), plain_folder(Path("today", name)))
