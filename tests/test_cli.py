import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from nodegeo.cli import app

NOT_FOR_EVERY_RUN = {"osmnx", "networkx", "h5py", "ot", "distributed", "matplotlib", "folium"}


def nodegeo(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def test_run_prints_a_table_and_warns_on_standard_error(config, tmp_path):
    outcome = nodegeo("run", config, "--out", tmp_path / "a [b] c")
    assert outcome.exit_code == 0
    assert ["Matched", "12"] in [line.split() for line in outcome.stdout.splitlines()]
    assert str(tmp_path / "a [b] c" / "map.html") in outcome.stdout
    assert "excess of 3 workers" in outcome.stderr
    assert "excess" not in outcome.stdout


def test_the_table_shows_groups_ranges_and_the_optimum(town, config):
    town.config('workers = { "[b]" = "workers" }\n[allocation]\nmethod = "race"\ndraws = 30')
    outcome = nodegeo("run", config)
    summary = json.loads((town.folder / "results" / "summary.json").read_text())
    lines = [" ".join(line.split()) for line in outcome.stdout.splitlines()]
    assert {
        "in [b] 3",
        f"in [b] {summary['mean_cost']:.2f}",
        "5% to 95% of draws {:.2f} to {:.2f}".format(*summary["mean_cost_range"]),
        "Least possible mean 1.42",
        f"Cost above the least possible {summary['optimum']['ratio'] - 1:.1%}",
    } <= set(lines)


def test_a_terminal_gets_progress_bars(config, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "\u2501" in nodegeo("run", config).stderr


def test_demo_runs_in_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = nodegeo("demo")
    assert str(tmp_path / "nodegeo-demo" / "map.html") in outcome.stdout
    assert "illustrative" in outcome.stdout
    summary = json.loads((tmp_path / "nodegeo-demo" / "summary.json").read_text())
    assert summary["matched"] == pytest.approx(summary["workers"]) and summary["workers"] > 0
    assert summary["method"] == "expected" and summary["traffic"]["converged"]
    assert "illustrative" in summary["note"]


def test_init_writes_a_configuration_that_runs_and_never_overwrites_it(config, tmp_path):
    assert nodegeo("init", tmp_path).exit_code == 0
    missing = nodegeo("run", tmp_path / "nodegeo.toml")
    assert "nodegeo.toml, `file` in [network]" in missing.stderr
    (tmp_path / "town.osm").rename(tmp_path / "streets.osm.pbf")
    assert nodegeo("run", tmp_path / "nodegeo.toml").exit_code == 0
    (tmp_path / "nodegeo.toml").write_text("mine")
    assert nodegeo("init", tmp_path).exit_code == 2
    assert (tmp_path / "nodegeo.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('jobs = "job"', "zones.gpkg has no column 'job'. Did you mean 'jobs'?"),
        ('table = "zone.gpkg"', "there is no such file. Did you mean 'zones.gpkg'?"),
        ('[allocation]\nbarred = [["01", "[red]4"]]', 'no destination "[red]4"'),
        ('[output]\nfolder = "town.osm/out"', "town.osm is a file"),
    ],
)
def test_a_fault_in_the_input_exits_2_and_leaves_results_alone(town, config, more, message):
    nodegeo("run", config)
    before = (town.folder / "results" / "summary.json").read_text()
    outcome = nodegeo("run", town.config(more))
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert outcome.stderr.count("Error") == 1
    assert (town.folder / "results" / "summary.json").read_text() == before


def test_barred_pairs_from_a_table(town, config):
    (town.folder / "barred.csv").write_text("Origin;Destination\n1;1\n02;02\n")
    assert nodegeo("run", town.config('[allocation]\nbarred = "barred.csv"')).exit_code == 0
    summary = json.loads((town.folder / "results" / "summary.json").read_text())
    assert (summary["matched"], summary["within_zone_share"]) == (12, 0)


def test_help_says_which_method_to_use_and_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "nodegeo", "--help"]
    outcome = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "not a forecast" in " ".join(outcome.stdout.split())
    assert "numpy" not in outcome.stderr


def libraries_loaded_by(code, *arguments):
    report = "\nprint('loaded:', *{name.partition('.')[0] for name in sys.modules})"
    command = [sys.executable, "-c", f"import sys\n{code}{report}", *map(str, arguments)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return printed, set(printed.rpartition("loaded:")[2].split())


def test_no_help_and_not_the_version_loads_a_heavy_library():
    printed, loaded = libraries_loaded_by(
        "from nodegeo.cli import app\n"
        "helps = [[each.callback.__name__, '--help'] for each in app.registered_commands]\n"
        "for arguments in (['--help'], ['--version'], *helps):\n"
        "    app(arguments, prog_name='nodegeo', standalone_mode=False)"
    )
    assert printed.count("Usage: nodegeo") == 1 + len(app.registered_commands)
    heavy = "numpy scipy pandas pyarrow numba shapely pyproj pyogrio osmium requests jinja2"
    assert "typer" in loaded and not loaded & {*heavy.split(), *NOT_FOR_EVERY_RUN}


def test_a_run_loads_only_what_it_uses(town, config):
    config = town.config("[output]\noptimum = false")
    _, loaded = libraries_loaded_by("import nodegeo\nnodegeo.run(sys.argv[1])", config)
    assert "numba" in loaded and not loaded & NOT_FOR_EVERY_RUN


def test_compare_says_what_each_edit_touched(river):
    config = river.config('[[scenario]]\nname = "[b]Shut"\nclose = [{ name = "Near Bridge" }]')
    outcome = nodegeo("compare", config, "--out", river.folder / "out")
    lines = [" ".join(line.split()) for line in outcome.stdout.splitlines()]
    assert outcome.exit_code == 0
    assert {"[b]Shut", "1.00 km of 1 way (Near Bridge).", "Mean commute, minutes 2.00 4.00"} <= set(
        lines
    )
    assert str(river.folder / "out" / "comparison.html") in outcome.stdout
    assert "nodegeo compare" in nodegeo("run", config).stderr


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("", "town.toml has no scenario"),
        ('[[scenario]]\nname = "X"\nclose = ["Neer Bridge"]', 'Did you mean name = "Near Bridge"'),
        (
            '[[scenario]]\nname = "X"\nadd = "no.gpkg"',
            "`line` in entry 1 of `add` in [[scenario]] 'X'",
        ),
    ],
)
def test_a_faulty_scenario_writes_nothing(river, more, message):
    outcome = nodegeo("compare", river.config(more))
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)
    assert not (river.folder / "results").exists()


@pytest.mark.parametrize("command", ["run", "compare"])
def test_a_folder_under_home_is_checked_first(town, config, tmp_path, monkeypatch, command):
    town.config('[[scenario]]\nname = "Same"')
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "taken").touch()
    outcome = nodegeo(command, config, "--out", "~/taken")
    assert outcome.exit_code == 2
    assert "is a file" in outcome.stderr
    assert "excess of 3 workers" not in outcome.stderr


@pytest.mark.parametrize("command", ["run", "compare"])
def test_the_terminal_obeys_nothing_in_a_users_text(town, config, command):
    name = json.dumps("[/x] :smile: \x1b[2J\u202e 東京")
    town.config(
        f'workers = {{ {name} = "workers" }}\n[output]\ntitle = {name}\nnote = {name}\n'
        f"[[scenario]]\nname = {name}\n"
    )
    outcome = nodegeo(command, config)
    assert outcome.exit_code == 0 and outcome.output.count("[/x] :smile: ?[2J? 東京") >= 3
    assert not {"\x1b", "\u202e"} & {*outcome.output}
