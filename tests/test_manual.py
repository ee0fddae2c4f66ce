"""The manual's examples run, its links lead somewhere, and its reference is up to date."""

import ast
import json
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
from nodegeo.config.types import Section
from scripts import write_reference

PROJECT = Path(__file__).resolve().parent.parent
DOCS = PROJECT / "docs"
PAGES = [PROJECT / "README.md", *sorted(DOCS.rglob("*.md"))]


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
    # Most examples read the sample's streets.
    monkeypatch.setenv("NODEGEO_STREET_CACHE_MB", "100")
    return tmp_path


@pytest.mark.parametrize("name", write_reference.PAGES)
def test_the_reference_is_up_to_date(name):
    assert text(DOCS / name) == write_reference.make_page(name), "Run scripts/write_reference.py"


def test_a_setting_with_no_description_is_refused():
    class Undescribed(Section):
        colour: str = "red"

    with pytest.raises(ValueError, match=r"Undescribed\.colour needs a #: comment"):
        write_reference.tabulate_keys(Undescribed)


def test_every_public_name_loads_and_is_in_the_manual():
    for name in nodegeo.__all__:
        assert getattr(nodegeo, name)
        assert f"`{name}`" in text(DOCS / "api.md")


@with_examples("python")
def test_python_examples_run(clone, page):
    exec("".join(examples(page, "python")), {})
    assert (clone / "out" / "map.html").exists()


def test_the_notebook_runs(clone, monkeypatch):
    (clone / "docs").mkdir()
    monkeypatch.chdir(clone / "docs")
    names, shown = {}, []
    for cell in json.loads(text(DOCS / "notebook.ipynb"))["cells"]:
        if cell["cell_type"] == "code":
            *statements, last = ast.parse("".join(cell["source"])).body
            exec(ast.unparse(statements), names)
            shown.append(eval(ast.unparse(last), names))
    (mean, unit), districts, drawn, mean_again, users, table = shown
    assert unit == "minutes" and mean_again == pytest.approx(mean)
    assert "Las Compañías" in set(districts["district"]) and len(users) == 5
    assert "<iframe" in drawn._repr_html_()
    assert table.loc["Bridge closed", "minutes_saved_keeping_jobs"] < 0


@with_examples("toml")
def test_examples_of_settings_are_valid(clone, page):
    for example in examples(page, "toml"):
        (clone / "city.toml").write_text(example, "utf-8")
        _, config = read_config(clone / "city.toml", Reporter())
        given = set(tomllib.loads(example))
        if "extends" in given:
            assert config.model_fields_set > given - {"extends"}
        else:
            assert config.model_fields_set == given


def test_commands_run_in_the_order_that_they_are_given(clone, town):
    """Those that need a server are only parsed here, and run beside that server's other tests."""
    town.random_grid(np.random.default_rng(0))
    mine = town.config('[[scenario]]\nname = "Slow"\nspeed = [{ name = "Ring", factor = 0.5 }]')
    (clone / "bridge.toml").write_text(examples(DOCS / "tutorial.md", "toml")[0], "utf-8")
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
    assert ran == {"init", "run", "compare", "calibrate", "critical"}
    assert (clone / "bridge" / "comparison.html").exists()


def test_links_and_named_scripts_are_there():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", text(page), re.M)
        return {re.sub(r"[^\w\- ]", "", title).replace(" ", "-").lower() for title in titles}

    broken = []
    for page in PAGES:
        for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', text(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, link))
        for script in re.findall(r"(?:benchmarks|scripts)/\w+\.\w+", text(page)):
            assert (PROJECT / script).exists(), (page.name, script)
    assert broken == []
    listed = set(re.findall(r"\(docs/([\w/-]+\.md)", text(PAGES[0])))
    assert listed | {"index.md"} == {page.relative_to(DOCS).as_posix() for page in PAGES[1:]}


def test_the_site_loads_nothing_from_other_hosts():
    assert "highlightjs: false" in text(PROJECT / "mkdocs.yml")
    for page in [*PAGES[1:], DOCS / "site.css"]:
        assert not re.search(r'(src="|!\[[^]]*\]\(|url\(\W?)(https?:)?//', text(page)), page.name
