"""The census flows across a boundary, and the files of other states that they need."""

import pytest

import nodegeo
from nodegeo import InputError, NodegeoWarning
from tests.servers import packed


def count(border, homes, works):
    return border.between(homes, works)["S000"].sum()


def test_a_neighbours_files_say_where_residents_work(border, read, server):
    inside, west, away = border.blocks[8:], border.blocks[:8], [border.AWAY]
    with pytest.warns(NodegeoWarning) as warned:
        census = read(state="RI", cross_boundary="model", groups="earnings")
    figures, zones = census.summary["cross_boundary"], census.zones
    assert figures["commute_out"] == count(border, inside, west + away)
    assert figures["commute_in"] == count(border, west + away, inside)
    # Maine is too far for its files to be worth fetching. Its code says where its people live.
    assert figures["guessed"] == (unknown := count(border, inside, away)) and figures["complete"]
    assert any(f"{unknown} residents work in a state whose `aux`" in str(w.message) for w in warned)
    names = {path.rpartition("/")[2] for path in server.asked if "/ri/" not in path}
    assert names == {"ct_od_aux_JT00_2021.csv.gz", "ct_xwalk.csv.gz", "tl_2021_44_tract.zip"}

    outside = zones[zones["outside"]].set_index("zone")
    assert outside.filter(like="outside-w", axis=0)["workers"].sum() == count(border, west, inside)
    assert outside.loc["outside-n", "workers"] == count(border, away, inside)
    for kind, end in (("workers", "origin"), ("jobs", "destination")):
        sums = census.flows.groupby(end)["flow_low"].sum().reindex(zones["zone"], fill_value=0)
        assert sums.tolist() == zones[f"group_{kind}:low"].tolist()


def test_a_state_that_lacks_the_year_is_named_and_its_share_guessed(border, read, server):
    server.without("ct_od_aux")
    with pytest.warns(NodegeoWarning, match="no `aux` file for Connecticut"):
        figures = read(state="RI", cross_boundary="model").summary["cross_boundary"]
    elsewhere = count(border, border.blocks[8:], [*border.blocks[:8], border.AWAY])
    assert figures["commute_out"] == figures["guessed"] == elsewhere


def test_a_run_joins_them_to_the_streets_and_splits_a_cut_tract(border, server):
    config = {"census": {"boundary": border.box(9, 14), "cross_boundary": "model"}}
    result = nodegeo.run(config | {"download": server.settings, "allocation": {"method": "race"}})
    inside, every = border.blocks[9:14], [*border.blocks, border.AWAY]
    everyone = count(border, inside, every) + count(border, every, inside)
    assert result.summary["matched"] == everyone - count(border, inside, inside)
    assert result.summary["outside"]["residents"] == count(border, inside, every)
    assert result.summary["fit"]["observed"] == result.summary["matched"]


def test_files_on_disk_place_other_states_by_their_codes(border, read, server, tmp_path):
    files = {}
    for name, table in border.tables("44").items():
        (files := files | {name: tmp_path / f"{name}.csv.gz"})[name].write_bytes(packed(table))
    keys = {"od": [files["od_main"], files["od_aux"]], "crosswalk": files["xwalk"]}
    census = read(**keys, cross_boundary="model")
    assert server.asked == [] and census.summary["cross_boundary"]["complete"] is False
    in_connecticut = census.zones[census.zones["outside_lon"] < -71.7]
    assert in_connecticut["workers"].sum() >= count(border, border.blocks[:8], border.blocks[8:])
    with pytest.raises(InputError, match='"model", which needs the flows'):
        read(rac=files["rac_S000"], wac=files["wac_S000"], cross_boundary="model")
