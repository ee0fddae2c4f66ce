"""The package as a whole: its layers and its installation."""

import os
import re
import shutil
import subprocess
import sys

import pytest

LAYERS = ["inputs", "network", "routing", "allocation", "analysis", "outputs"]
SHARED = {"_utils", "errors", "version"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(project, layer):
    allowed = SHARED | set(LAYERS[: LAYERS.index(layer) + 1])
    if layer in ("routing", "allocation"):
        allowed -= {"inputs", "network"}
    source = "".join(
        path.read_text("utf-8") for path in (project / "nodegeo" / layer).rglob("*.py")
    )
    assert set() < set(re.findall(r"(?:from|import) nodegeo\.(\w+)", source)) <= allowed


def test_the_sample_is_small(project):
    assert sum(path.stat().st_size for path in (project / "sample_data").iterdir()) < 3_000_000


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_demo_runs_once_installed(project, tmp_path, route):
    """The dependencies are this environment's, so that nothing is downloaded."""

    def run(*command, **options):
        return subprocess.run(
            command, check=True, stdout=subprocess.PIPE, text=True, **options
        ).stdout

    source, site, empty = tmp_path / "source", tmp_path / "site", tmp_path / "empty"
    shutil.copytree(project, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests"))
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-index", "--no-build-isolation"],
    )
    if route == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    elif shutil.which("git"):
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
            run(*git, *step)
        package = f"git+{source.as_uri()}"
    else:
        pytest.skip("git is not on the path")
    run(*pip, "install", *offline, "--target", site, package)

    empty.mkdir()
    program = next(site.glob("bin/nodegeo*"))
    printed = run(program, "demo", cwd=empty, env=os.environ | {"PYTHONPATH": str(site)})
    assert str(empty / "nodegeo-demo" / "map.html") in printed
    summary = (empty / "nodegeo-demo" / "summary.json").read_text()
    assert "/site/nodegeo/sample_data/" in summary.replace("\\\\", "/")
