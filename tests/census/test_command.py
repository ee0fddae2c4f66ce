"""The options of a census run, and the settings that it saves."""

import tomllib

import pytest
from typer.testing import CliRunner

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
