"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from typer.main import get_command
from typer.testing import CliRunner

import nodegeo
from nodegeo._utils.progress import Reporter
from nodegeo.cli import app
from nodegeo.config.reader import read_config

PROJECT = Path(__file__).resolve().parent.parent
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def text(page):
    return page.read_text("utf-8")


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.S)


def with_examples(language):
    pages = [page for page in PAGES if examples(page, language)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


@pytest.fixture
def clone(tmp_path, monkeypatch):
    for folder in ("configs", "sample_data"):
        shutil.copytree(PROJECT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_every_public_name_loads_and_is_in_the_manual():
    for name in nodegeo.__all__:
        assert getattr(nodegeo, name)
        assert f"`{name}" in text(PROJECT / "docs" / "python.md")


@with_examples("python")
def test_python_examples_run(clone, page):
    exec("".join(examples(page, "python")), {})
    assert (clone / "out" / "map.html").exists()


@with_examples("toml")
def test_examples_of_settings_are_valid(tmp_path, page):
    for example in examples(page, "toml"):
        # Lines under no heading are alternatives for one key of [allocation].
        alternatives = [f"[allocation]\n{line}" for line in example.splitlines()]
        for each in [example] if example.lstrip().startswith("[") else alternatives:
            (tmp_path / "city.toml").write_text(each, "utf-8")
            _, config = read_config(tmp_path / "city.toml", Reporter())
            assert config.model_fields_set == set(tomllib.loads(each))


def test_commands_run_in_the_order_that_they_are_given(clone, town):
    """Those that need a server are only parsed here, and run beside that server's other tests."""
    town.random_grid(np.random.default_rng(0))
    mine = town.config('[[scenario]]\nname = "Slow"\nspeed = [{ name = "Ring", factor = 0.5 }]')
    lines = [line for page in PAGES for each in examples(page, "sh") for line in each.splitlines()]
    commands = [shlex.split(line, comments=True) for line in lines]
    ran = set()
    for name, *rest in (words[1:] for words in commands if words[:1] == ["nodegeo"]):
        get_command(app).commands[name].make_context(name, list(rest))
        if not {"--place", "--scheduler"} & set(rest):
            outcome = CliRunner().invoke(app, [name, *rest])
            assert outcome.exit_code == 0, outcome.stderr
            ran.add(name)
        if name == "init":
            filled = tomllib.loads(mine.read_text()) | {"calibration": {"mean_cost": 1.2}}
            for table in ("network", "zones"):
                filled[table]["file"] = str(town.folder / filled[table]["file"])
            (clone / rest[0] / "nodegeo.toml").write_text(tomli_w.dumps(filled))
    assert ran == {"init", "run", "compare", "calibrate"}


def test_links_and_named_scripts_are_there():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", text(page), re.M)
        return {re.sub(r"[^\w\- ]", "", title).replace(" ", "-").lower() for title in titles}

    for page in PAGES:
        for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', text(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, link)
        for script in re.findall(r"(?:benchmarks|scripts)/\w+\.\w+", text(page)):
            assert (PROJECT / script).exists(), (page.name, script)
    assert all(f"(docs/{page.name})" in text(PAGES[0]) for page in PAGES[1:])
