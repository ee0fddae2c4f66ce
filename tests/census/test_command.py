"""The options of a census run, and the settings that it saves."""

import tomllib

import pytest
from typer.testing import CliRunner

import nodegeo
from nodegeo.cli import app

SCENARIO = '\n# Mine\n[[scenario]]\nname = "More"\njobs = { zone = "44009000100", add = 5 }\n'


@pytest.fixture
def run(border, server, tmp_path, monkeypatch):
    for key, url in server.addresses.items():
        monkeypatch.setenv(f"NODEGEO_{key.upper()}", url)
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, ["run", *line.split()])


def test_edited_settings_are_never_lost(run, tmp_path):
    saved = tmp_path / "out" / "place.toml"
    for level in ("block", "tract"):
        assert run(f"--state RI --level {level} --out out").exit_code == 0
    assert list(saved.parent.glob("*.toml")) == [saved]

    edited = saved.read_text() + SCENARIO
    saved.write_text(edited)
    assert run("out/place.toml --level block-group").exit_code == 0
    assert saved.read_text() == edited

    assert run("out/place.toml --groups income --out other").exit_code == 0
    longer = tomllib.loads((tmp_path / "other" / "place.toml").read_text() + SCENARIO)
    assert (longer["census"]["groups"], len(longer["scenario"])) == ("earnings", 2)

    assert "is kept as place_edited_1.toml" in run("--state RI --out out").stderr
    assert saved.with_name("place_edited_1.toml").read_text() == edited


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--state RI --job-type some", "--job-type is 'some'"),
        ("--county Kent", "--county is 'Kent'"),
        ("--place Washington DC", '--place "Washington DC"'),
    ],
)
def test_a_fault_in_an_option_names_it(run, line, message):
    outcome = run(line)
    assert outcome.exit_code == 2
    assert message in outcome.stderr


def test_an_error_that_speaks_of_settings_leaves_a_file_to_edit(run, server, tmp_path):
    server.faults["overpass"] = [400] * 9
    outcome = run("--state RI --level block --out out")
    assert outcome.exit_code == 1
    assert "under [network]" in outcome.stderr and "now in place.toml" in outcome.stderr

    saved = tmp_path / "out" / "place.toml"
    saved.write_text(edited := saved.read_text() + SCENARIO)
    for _ in range(2):
        assert "now in place_2.toml" in run("--state RI --out out").stderr
    assert saved.read_text() == edited

    server.faults.clear()
    assert len(nodegeo.run(saved).zones) == 8
