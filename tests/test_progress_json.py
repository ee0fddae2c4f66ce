"""`--progress json`, and `extends`: what the QGIS plugin needs of the command line."""

import json
import subprocess
import sys
import warnings

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import nodegeo
from nodegeo.cli import app


def read_events(*arguments):
    outcome = CliRunner().invoke(app, [*map(str, arguments), "--progress", "json"])
    return outcome.exit_code, [json.loads(line) for line in outcome.stderr.splitlines()]


def test_a_run_tells_of_its_stages_its_warnings_and_its_files(config, tmp_path):
    code, events = read_events("run", config, "--out", tmp_path / "é")
    assert (code, events[-1]["type"], events[-1]["folder"]) == (0, "done", str(tmp_path / "é"))
    assert set(events[-1]["files"]) == {path.name for path in (tmp_path / "é").iterdir()}
    told = [event["message"] for event in events if event["type"] == "warning"]
    assert told == nodegeo.load(tmp_path / "é").summary["warnings"] != []
    writing = [event for event in events if event.get("stage") == "Writing results"]
    shares = [event["share"] for event in writing[1:]]
    assert writing[0]["type"] == "stage" and shares == sorted(set(shares)) and shares[-1] == 1


@pytest.mark.parametrize("command", get_command(app).commands)
def test_every_command_takes_it_and_a_mistyped_option_is_an_event(command):
    assert "--progress" in CliRunner().invoke(app, [command, "--help"]).stdout
    code, events = read_events(command, "--nonsense")
    assert (code, events[-1]["type"], events[-1]["code"]) == (2, "error", 2)
    assert "--nonsense" in events[-1]["message"]


def test_an_error_is_the_last_event(tmp_path):
    assert read_events("init", tmp_path)[1][-1]["files"] == ["nodegeo.toml"]
    code, events = read_events("run", tmp_path / "nodegeo.toml")
    assert (code, events[-1]["type"]) == (2, "error") and "streets.osm" in events[-1]["message"]


def test_what_a_library_says_and_a_fault_of_our_own_are_events(config, monkeypatch):
    def fail(*arguments, **options):
        print(warnings.formatwarning("odd", UserWarning, "library.py", 1), file=sys.stderr)
        raise KeyError("oops")

    monkeypatch.setattr("nodegeo.cli.jobs.run_base", fail)
    code, events = read_events("run", config)
    assert events[0] == {"type": "log", "message": "library.py:1: UserWarning: odd"}
    assert (code, events[-1]["type"]) == (1, "error") and "oops" in events[-1]["message"]


def test_closing_the_pipe_cancels(config, tmp_path):
    command = [sys.executable, "-m", "nodegeo", "run", config, "--progress=json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        process.stderr.close()
    assert process.returncode == 130 and not (tmp_path / "results").exists()


def test_a_configuration_extends_one_in_another_folder(town, config, tmp_path):
    scenario = '[[scenario]]\nname = "{}"\njobs = {{ zone = "03", add = 1 }}\n'
    own = '[allocation]\nmethod = "race"\nseed = 3\n[output]\nfolder = "base"\n'
    town.config(own + scenario.format("Old"))
    (study := tmp_path / "studies" / "study.toml").parent.mkdir()
    study.write_text('extends = "..\\town.toml"\n[allocation]\nseed = 4\n' + scenario.format("New"))
    comparison = nodegeo.compare(study)
    allocation = comparison.base.summary["settings"]["allocation"]
    assert (allocation["method"], allocation["seed"]) == ("race", 4)
    assert list(comparison.scenarios) == ["New"]
    assert comparison.base.plan.folder.is_relative_to(study.with_name("results"))

    config.write_text('extends = "studies/study.toml"')
    with pytest.raises(nodegeo.InputError, match=r"study\.toml leads back"):
        nodegeo.run(study)
