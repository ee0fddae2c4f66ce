"""Compiled code is kept, is never stale, and is not needed on disk. Each case is a new process."""

import os
import re
import subprocess
import sys

import pytest

from nodegeo._utils.compiled import compiled
from nodegeo.cli.terminal import open_terminal_reporter

HEAD = "from nodegeo._utils.compiled import compiled, vectorised\n"
FILES = {
    "__init__": "",
    "sizes": "STEP = 1\n",
    "inner": f"{HEAD}from loops.sizes import STEP\n@vectorised\ndef step(x): return x + STEP\n",
    "outer": f"{HEAD}from loops import inner\n@compiled\ndef twice(x): return 2 * inner.step(x)\n",
}
CALL = """
from nodegeo._utils.compiled import on_compiling
from loops.outer import twice
with on_compiling(lambda is_kept: print("kept" if is_kept else "lost", end=" ")):
    print(twice(10), end="")
"""


@pytest.fixture
def package(tmp_path):
    (tmp_path / "loops").mkdir()
    for name, text in FILES.items():
        (tmp_path / "loops" / f"{name}.py").write_text(text)
    return tmp_path / "loops"


def call(package, code=CALL):
    home = str(package.parent / "home")
    places = {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", "-W", "error", "-c", code]
    options = {"cwd": package.parent, "env": os.environ | places, "text": True}
    return subprocess.run(command, stdout=subprocess.PIPE, check=True, **options).stdout


def test_a_caller_follows_a_change_in_another_file(package):
    assert call(package) == "kept 22"
    (package / "inner.py").write_text(FILES["inner"].replace("x + STEP", "x - STEP"))
    assert call(package) == "kept 18"
    (package / "sizes.py").write_text("STEP = 3\n")
    assert call(package) == "kept 14"
    assert len(list(package.glob("__pycache__/**/*.nb[ic]"))) == 4


def test_code_is_kept_in_the_users_folder_if_the_package_cannot_be_written_to(package):
    (package / "__pycache__").write_text("Even root can make no folder here.")
    assert [call(package), call(package)] == ["kept 22", "22"]


@pytest.mark.skipif(sys.platform == "win32", reason="the user's folder cannot be moved here")
def test_with_nowhere_to_keep_it_the_code_still_runs(package):
    for path in (package / "__pycache__", package.parent / "home"):
        path.write_text("Even root can make no folder here.")
    assert call(package) == "lost 22"


def test_the_command_line_says_once_that_it_is_compiling(tmp_path, capsys):
    source = "def one(): return 1\ndef two(): return 2\n"
    (tmp_path / "fresh.py").write_text(source)
    names = {"__name__": __name__}
    exec(compile(source, tmp_path / "fresh.py", "exec"), names)
    one, two = (compiled(names[name]) for name in ("one", "two"))
    for times in (1, 0):
        with open_terminal_reporter():
            assert one() + two() == 3
        assert capsys.readouterr().err.count("only the first time") == times


def test_a_process_that_began_before_an_edit_leaves_no_stale_code(package):
    late = f"""
import pathlib, subprocess, sys
from loops.outer import twice
pathlib.Path("loops/sizes.py").write_text("STEP = 3")
subprocess.run([sys.executable, "-B", "-c", "import loops.outer"], check=True)
{CALL}"""
    assert [call(package, late), call(package)] == ["kept 22", "kept 26"]


def test_an_edit_to_a_folder_with_no_compiled_code_compiles_nothing(package):
    assert call(package) == "kept 22"
    (package / "words").mkdir()
    (package / "words" / "__init__.py").write_text("NAME = 'loops'")
    assert call(package) == "22"


def test_compiled_code_imports_only_from_folders_whose_edits_are_noticed(project):
    sources = {path: path.read_text("utf-8") for path in (project / "nodegeo").rglob("*.py")}
    noticed = {path.parent for path, text in sources.items() if "_utils.compiled" in text}
    for path, text in sources.items():
        if re.search(r"^@(compiled|fused|vectorised)", text, re.MULTILINE):
            for module in set(re.findall(r"from (nodegeo\S*) import", text)) - {"nodegeo.errors"}:
                assert project.joinpath(*module.split(".")).parent in noticed, (path, module)
