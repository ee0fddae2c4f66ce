import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest

from nodegeo import InputError
from nodegeo._utils.progress import Reporter
from nodegeo.config import Config
from nodegeo.config.reader import read_config
from nodegeo.config.scenario import Scenario

SCENARIO = '[[scenario]]\nname = "A"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "city.toml").write_bytes(text.encode(encoding))
        return read_config(tmp_path / "city.toml", Reporter())[1]

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "path", ['"data/new.osm"', r'"data\new.osm"', r'"data\\new.osm"', r"'data\new.osm'"]
)
def test_a_file_typed_in_notepad(read, tmp_path, encoding, path):
    text = f'[network]\r\nfile =\u00a0{path}\r\nmode = "Bike"\r\n[zones]\r\nworkers = "población"'
    config = read(text, encoding)
    assert config.network.file == tmp_path / "data" / "new.osm"
    assert (config.network.mode, config.zones.workers) == ("bike", "población")
    assert config.output.folder == tmp_path / "results"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[allocation]\nmethd = 1",
            "`methd` in [allocation] is not a setting. Did you mean 'method'?",
        ),
        ("[netwrk]", "Did you mean 'network'?"),
        ("[zones]\nseed = 1", "It belongs under [allocation]"),
        ('mode = "walk"', "It belongs under [network]"),
        (
            "[network]\ncost = { tme = 1 }",
            "`cost.tme` in [network] is not a setting. Did you mean 'time'?",
        ),
        ("[network]\ncost = { toll = 1 }", "no weight to `time` or `distance`"),
        ("[network]\nspeeds = { residental = 9 }", "Did you mean 'residential'?"),
        ("[network]\nspeeds = { primary = 0 }", "Give a number above 0"),
        ('[network]\nfile = "a"\nplace = "b"', "[network] has both `file` and `place`"),
        ('[network]\nmode = "car"', 'Use one of "drive", "bike", "walk"'),
        ("[[zones]]", "single square brackets"),
        ("[origins]", "only one of [origins] and [destinations]"),
        ('[allocation]\nhazard = "steep"', "`hazard` in [allocation] is 'steep'. Give a number"),
        ("[allocation]\nhazard = true", "Give a number"),
        ('[allocation]\nbarred = ["A", "B"]', "pairs of zone ids"),
        ("[allocation]\nhazard = 0,07", "decimal point"),
        ("[allocation]\n\nmethod = race", "line 3"),
        ("[allocation]\nmethod = \u201crace\u201d", "curly quotes"),
        ("[zones]\n[zones]", "given twice"),
        ("[census]\ncounty = 06001", "Put quotes around a code that starts with 0"),
        ('[census]\nstate = "RI"\n[zones]', "both [census] and zones of its own"),
        ('[zones]\ntable = "observed"', "no `file` under [observed]"),
        ('[output]\nexport = "shapefile"', 'Use one of "omx", "parquet", "flowmap"'),
        ('[snapping]\ncrs = "EPSG:2227"', "It belongs under [network] or [census] or [zones]"),
        ("[allocation]\nhazard = .07", "a digit on each side"),
        ('[zones]\nfile = ""', "`file` in [zones] is empty"),
        ('[zones]\nencoding = "Notepad"', "not an encoding"),
        ('[origins]\njobs = "x"', "It belongs under [destinations]"),
        ("[network]\nvalue_of_time = 9\ncost = { time = 1, toll = 4 }", "Keep one"),
        ('[allocation]\nprior = "observed"', "no `file` under [observed]"),
        ("[allocation]\ndamping = 20", "Give a number of 1"),
        ("[[scenario]]\nclose = [1]", "[[scenario]] number 1 has no name"),
        (f"{SCENARIO}{SCENARIO.replace('A', 'a')}", "a scenario called 'a', as another"),
        ('[[scenario]]\nname = "Base"', "as the base is"),
        (f'{SCENARIO}after = "B"', "none above it has that name"),
        (f"{SCENARIO}closed = [1]", "`closed` in [[scenario]] 'A' is not a setting. Did you mean"),
        (f'{SCENARIO}method = "race"', "under [allocation], and holds for every scenario"),
        (
            f'{SCENARIO}close = [1, {{ nme = "x" }}]',
            "`nme` in entry 2 of `close` in [[scenario]] 'A'",
        ),
        (f"{SCENARIO}close = [{{}}]", "picks no street"),
        (f"{SCENARIO}close = [{{ way = 1,\nname = 'x' }}]", "Close the { } on the line"),
        (f"{SCENARIO}speed = [{{ way = 1 }}]", "needs one of `kmh`, `mph`, `factor`"),
        (f"{SCENARIO}jobs = [{{ add = 1, scale = 2 }}]", "has both `add` and `scale`"),
        (f"{SCENARIO}speed = [{{ way = 1, kph = 9 }}]", "Did you mean 'kmh'?"),
        (f'{SCENARIO}direction = [{{ way = 1, make = "one-way" }}]', "Say which way"),
        (f"{SCENARIO}jobs = [{{ move = 1 }}]", "needs one of `zone`, `within`"),
    ],
)
def test_a_fault_is_named_with_its_cure(read, text, message):
    with pytest.raises(InputError, match=f"^city.toml.*{re.escape(message)}"):
        read(text)


def test_every_example_is_valid(project):
    configs = [read_config(path, Reporter())[1] for path in (project / "configs").glob("*.toml")]
    assert len(configs) >= 4


def test_each_commented_key_of_the_template_is_valid(project, read):
    text = (project / "configs" / "template.toml").read_text()
    text = text.replace('file = "streets', '# file = "streets')
    starts = [found.start() for found in re.finditer(r"^# \w+ = ", text, re.MULTILINE)]
    assert len(starts) > 10
    for start in starts:
        assert read(text[:start] + text[start + 2 :]).zones.id == "id"


def test_the_templates_scenario_is_valid(project, read):
    text = re.sub(r"^## ", "", (project / "configs" / "template.toml").read_text(), flags=re.M)
    assert read(text).scenario[0].jobs[0].add == 5000


def test_the_manual_lists_every_key_with_its_default_and_no_other(project):
    page = (project / "docs" / "configuration.md").read_text("utf-8")
    listed = {
        table: dict(re.findall(r"^\| `(\w+)` \| ?(.*?) ?\|", body, re.MULTILINE))
        for table, body in re.findall(r"## `\[+(\w+)\]+`(.*?)(?=\n## |\Z)", page, re.DOTALL)
    }
    sections = {
        table: (get_args(field.annotation) or [field.annotation])[0].model_fields
        for table, field in Config.model_fields.items()
    }
    assert {*sections.pop("origins"), *sections.pop("destinations")} == set(sections["zones"])
    assert listed.pop("origins") == listed.pop("destinations") == {}
    assert {table: set(keys) for table, keys in listed.items()} == {
        table: set(keys) for table, keys in sections.items()
    }
    for table, fields in sections.items():
        for key, field in fields.items():
            default, stated = field.get_default(call_default_factory=True), listed[table][key]
            if key.endswith("_url"):
                assert (default or "OSMnx") in stated
            elif key in ("title", "cars_per_commuter"):  # a run may put another in its place
                assert str(default) in stated
            elif isinstance(default, str | int | float | Path) and default != "":
                typed = tomllib.loads(f"value = {stated.strip('`')}")["value"]
                assert typed == (str(default) if isinstance(default, Path) else default), key


def test_the_templates_observed_flows_and_costs_are_valid(project, read):
    text = re.sub(r"^### ", "", (project / "configs" / "template.toml").read_text(), flags=re.M)
    with_traffic = read(re.sub(r"^\[costs\].*?\n\n", "", text, flags=re.M | re.S))
    assert with_traffic.counts.volume == "vehicles"
    assert with_traffic.modes.shares["transit"] == 0.15 and with_traffic.transit.feeds
    text = re.sub(r"^\[(traffic|counts|modes|transit)\].*?\n\n", "", text, flags=re.M | re.S)
    config = read(text.replace('file = "streets', '# file = "streets'))
    assert (config.observed.origin, config.costs.unreachable) == ("home", (9999,))


def test_windows_paths_in_a_list(read, tmp_path):
    text = '[census]\nod = [\n  "new\\ri_od.csv",  # "main"\n  "C:\\Users\\aux.csv",\n]'
    first, second = read(text).census.od
    assert (first, second.name) == (tmp_path / "new" / "ri_od.csv", "aux.csv")


def test_the_manual_names_every_key_of_an_edit_and_its_examples_are_valid(project, read):
    page = (project / "docs" / "scenarios.md").read_text("utf-8")
    kinds = [get_args(field.annotation) for field in Scenario.model_fields.values()]
    entries = [kind[0] for kind in kinds if kind[1:] == (...,) and isinstance(kind[0], type)]
    assert len(entries) == 15
    edits = (project / "docs" / "configuration.md").read_text("utf-8").split("keys of an edit")[1]
    assert {key for entry in entries for key in entry.model_fields} == set(
        re.findall(r"^\| `(\w+)`", edits, re.MULTILINE)
    )
    assert len(read("".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL))).scenario) == 5
