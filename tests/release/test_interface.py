"""Code and commands that were written for a release are still accepted."""

import inspect
from functools import partial

import pytest

import nodegeo
from tests.release import cases, records
from tests.release.plain import assert_as_pinned
from tests.release.stored import RELEASES, pinned

each_release = pytest.mark.parametrize("release", RELEASES, indirect=True)


@each_release
def test_every_public_name_is_still_there(release):
    assert set(release.index["names"]) <= set(nodegeo.__all__)
    assert_as_pinned(release.index["errors"], records.error_classes())


@pytest.mark.parametrize(("release", "name"), pinned("signatures"), indirect=["release"])
def test_a_parameter_keeps_its_name_position_kind_and_default(release, name):
    released = release.index["signatures"][name]
    today = records.parameters_of(records.public_functions()[name])
    for key, (kind, default) in released.items():
        assert today[key][0] == kind, key
        # Every program gave an argument that was required, so that one may gain a default.
        assert default in (today[key][1], "required"), key
    assert [key for key in today if key in released] == list(released)
    for key in today.keys() - released.keys():
        kind, default = today[key]
        assert kind == "KEYWORD_ONLY" and default != "required", key


@pytest.mark.parametrize(("release", "name"), pinned("catch_alls"), indirect=["release"])
def test_the_keys_of_a_catch_all_are_still_accepted_with_their_defaults(release, name):
    defaults = cases.CATCH_ALL_KEYS[name]
    assert set(release.index["catch_alls"][name]) <= set(defaults)
    inspect.signature(records.public_functions()[name]).bind_partial(**defaults)
    function = {
        "read_network": partial(nodegeo.read_network, "inputs/lines.shp"),
        "read_costs": partial(nodegeo.read_costs, "inputs/costs.csv"),
        "read_census": lambda **keys: nodegeo.read_census(**keys | cases.CENSUS_FILES),
        "Result.flows_using": lambda **keys: nodegeo.run(cases.TOWN).flows_using("Ring", **keys),
    }[name]
    assert_as_pinned(records.data_of(function()), records.data_of(function(**defaults)))


@each_release
def test_every_command_and_option_is_still_there(release):
    today = {name: records.options_of(name) for name in records.commands()}
    assert_as_pinned(release.index["commands"], today | {"nodegeo": records.options_of()})
