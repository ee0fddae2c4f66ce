"""The fixtures of each pinned release, which `scripts/pin_release.py` wrote."""

import json
import lzma
import shutil
import tarfile
from functools import cached_property
from pathlib import Path

HERE = Path(__file__).parent


class Release:
    """A folder such as `format_1`."""

    def __init__(self, folder):
        self.folder, self.name = folder, folder.name
        #: Its version, the names of its cases, and its signatures, attributes, keys and options.
        self.index = json.loads((folder / "index.json").read_text("utf-8"))

    @cached_property
    def answers(self):
        """What it gave for each case, in plain form: by the kind of case, and then by name."""
        return json.loads(lzma.decompress((self.folder / "answers.json.xz").read_bytes()))

    def unpack_project(self, target):
        """Lay out the project in which it was run, with its `results` and `pickles`."""
        for name in ("inputs", "results", "pickles"):
            with tarfile.open(self.folder / f"{name}.tar.xz") as archive:
                archive.extractall(target, filter="data")
        shutil.copytree(HERE.parent.parent / "sample_data", target / "sample_data")
        return target

    def unpack_folder(self, name, target):
        """Unpack one of `index["folders"]` into `target`, without its inputs, and return it."""
        assert name in self.index["folders"], f"Name one of {self.index['folders']}."
        with tarfile.open(self.folder / "results.tar.xz") as archive:
            members = [each for each in archive if each.name.startswith(f"results/{name}/")]
            archive.extractall(target, members, filter="data")
        return target / "results" / name


RELEASES = {path.parent.name: Release(path.parent) for path in sorted(HERE.glob("*/index.json"))}


def pinned(kind):
    """Return the name of each release with each of its cases of a kind, to parametrize a test."""
    return [(name, case) for name, release in RELEASES.items() for case in release.index[kind]]
