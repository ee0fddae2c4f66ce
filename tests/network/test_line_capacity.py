import pickle

import pytest

import nodegeo
from nodegeo import InputError
from nodegeo._utils.progress import Reporter
from nodegeo.config.network import NetworkSettings
from nodegeo.network.lines.layers import LineKeys
from nodegeo.network.lines.reader import read_lines
from tests.network.test_lines import ROAD, layer


def tags_of(source, **keys):
    """Return the one way's tags for traffic, and check that reading them brings no warning."""
    reporter = Reporter()
    ((tags,),) = read_lines(source, LineKeys(**keys), reporter)[0].ways.tags
    assert not reporter.warnings
    return {key: text for key, text in tags.items() if key not in ("highway", "oneway")}


def sides(key, forward, backward):
    return {f"{key}:forward": forward, f"{key}:backward": backward}


@pytest.mark.parametrize(
    ("columns", "keys", "tags"),
    [
        ({"Lanes": 4.0, "CAPACITY": 900}, {}, {"lanes": "4"} | sides("capacity", "900", "900")),
        ({"AB_LANES": 2, "BA_LANES": 1}, {}, sides("lanes", "2", "1")),
        ({"cap_ab": 0, "cap_ba": "n/a"}, {}, sides("capacity", "0", "n/a")),
        ({"other_tags": '"lanes:forward"=>"2","capacity"=>"9"'}, {}, {"lanes:forward": "2"}),
        ({"b": 0.15, "beta": 4}, {}, {"beta": "4"}),
        ({"bike_lanes": 1, "cap_daily": 9000, "lanes": None}, {}, {}),
        ({"lanes": "['2', '3']", "LANES": 1}, {}, {"lanes": "2;3"}),
        ({"n": 2, "lanes": 9}, {"lanes": ("n", "n")}, sides("lanes", "2", "2")),
        ({"a": 0.8, "p": 4}, {"alpha": "a", "beta": "p"}, {"alpha": "0.8", "beta": "4"}),
    ],
)
def test_columns_become_tags(columns, keys, tags):
    assert tags_of(layer(ROAD, **columns), **keys) == tags


def test_opposite_lines_keep_their_own():
    columns = {"lanes": [3, 1], "capacity": [2700, 800], "alpha": [0.15, 0.8], "beta": 4}
    assert tags_of(layer(ROAD, ROAD[::-1], oneway="yes", **columns)) == {
        **sides("lanes", "3", "1"),
        **sides("capacity", "2700", "800"),
        **{"alpha": "0.15", "alpha:backward": "0.8", "beta": "4"},
    }


def test_osmnx_edges_each_have_the_whole_streets_lanes():
    columns = {"u": [2, 1], "v": [1, 2], "osmid": 7, "reversed": [True, False], "oneway": False}
    edges = layer(ROAD[::-1], ROAD, lanes="4", capacity=[500, 700], **columns)
    assert tags_of(edges) == {"lanes": "4"} | sides("capacity", "700", "500")


def test_a_named_column_must_be_there():
    with pytest.raises(InputError, match=r"no column 'BA'.*Set `capacity`"):
        nodegeo.read_network(layer(ROAD, AB=1), capacity=["AB", "BA"])


def test_older_settings_gain_the_new_keys():
    settings = NetworkSettings(mode="bike")
    del settings.__dict__["lanes"]
    assert pickle.loads(pickle.dumps(settings)) == NetworkSettings(mode="bike")
