"""Observed flows, and workers and jobs summed from them."""

import pandas as pd
import pytest

import nodegeo
from nodegeo import InputError, NodegeoWarning

FLOWS = pd.DataFrame(
    [[1, 1, 2, 1], [1, 2, 5, 1], [2, 1, 1, 0], [1, 9, 10, 0], [9, 2, 20, 0], [9, 9, 40, 0]],
    columns=["home", "work", "commuters", "cyclists"],
)


@pytest.fixture
def run(town, tmp_path):
    town.street((0, 0), (1000, 0))
    town.zone("01", (0, 0), workers=7, jobs=3)
    town.zone("02", (1000, 0), workers=1, jobs=5)
    FLOWS.to_csv(tmp_path / "od.csv", index=False)

    def run(without=(), zones=(), **observed):
        config = {"observed": {"file": tmp_path / "od.csv", **observed}, "zones": dict(zones)}
        return nodegeo.run(
            config, network=town.osm(), zones=town.zones().drop(columns=list(without))
        )

    return run


def test_observed_flows_give_the_common_part_and_report_the_rest(run):
    with pytest.warns(NodegeoWarning, match=r"70 commuters \(89.7%\) live or work outside"):
        result = run()
    # The sweep has 3, 4 and 1 on the pairs 1-1, 1-2 and 2-2.
    wanted = {"cpc": (2 + 4) / 8, "observed": 8, "observed_outside": 70}
    assert result.summary["fit"].items() >= wanted.items()
    assert result.observed.to_numpy().tolist() == [
        ["01", "01", 2],
        ["01", "02", 5],
        ["02", "01", 1],
    ]


@pytest.mark.parametrize(
    "how", [{"without": ["workers", "jobs"]}, {"zones": {"table": "observed"}}]
)
@pytest.mark.parametrize(
    ("rule", "counts"), [("drop", [[7, 3], [1, 5]]), ("keep", [[17, 3], [1, 25]])]
)
def test_counts_are_summed_from_the_flows(run, how, rule, counts):
    with pytest.warns(NodegeoWarning, match=r"10 of 18 resident .* 20 of its 28 jobs .*\(9\)"):
        result = run(**how, cross_boundary=rule)
    assert result.zones[["workers", "jobs"]].to_numpy().tolist() == counts
    assert result.summary["cross_boundary"]["commute_in"] == 20
    assert result.summary["settings"]["zones"]["table"] == "observed"


def test_a_column_of_flows_for_each_group(run):
    result = run(["workers", "jobs"], flow={"car": "commuters", "bike": "cyclists"})
    assert result.zones[["workers_bike", "jobs_bike", "workers"]].sum().tolist() == [2, 2, 10]


@pytest.mark.parametrize(
    "how", [{"without": ["jobs"]}, {"without": ["workers", "jobs"], "zones": {"jobs": "jbos"}}]
)
def test_a_column_that_was_meant_is_not_replaced_by_a_sum(run, how):
    with pytest.raises(InputError, match="has no column"):
        run(**how)


def test_flows_and_costs_alone_make_a_run():
    costs = pd.DataFrame(1, [1, 2, 9], [1, 2, 9])
    result = nodegeo.run({"observed": {"file": FLOWS}}, costs=costs)
    assert result.zones["workers"].tolist() == [17, 1, 60]


@pytest.mark.parametrize(
    ("third", "flow", "message"),
    [
        ("Total,10", 10, "only the rows whose 'mode' is \"Total\""),
        ("All other,1", 11, "They differ in 'mode'"),
    ],
)
def test_a_total_over_modes_is_not_added_to_its_parts(run, tmp_path, third, flow, message):
    text = f"home,work,mode,commuters\n01,02,Car,6\n01,02,Bus,4\n01,02,{third}\n"
    (tmp_path / "od.csv").write_text(text)
    with pytest.warns(NodegeoWarning, match=message):
        assert run().observed.to_numpy().tolist() == [["01", "02", flow]]


def test_a_square_table_with_workplaces_down_its_side(run, tmp_path):
    (tmp_path / "od.csv").write_text("Place of work,01,02\n01,,3\n02,5,\n")
    with pytest.raises(InputError, match='Set rows = "destinations"'):
        run()
    found = run(rows="destinations").observed
    assert found.to_numpy().tolist() == [["01", "02", 5], ["02", "01", 3]]
    frame = pd.DataFrame([[None, 3], [5, None]], ["01", "02"], ["01", "02"])
    assert run(file=frame, rows="destinations").observed.equals(found)


def test_a_square_table_of_zones_whose_names_start_like_totals(tmp_path):
    ids = ["Soma", "All Saints"]
    pd.DataFrame([[1, 2], [3, 4]], ids, ids).to_csv(tmp_path / "od.csv")
    result = nodegeo.run(
        {"observed": {"file": tmp_path / "od.csv"}},
        zones=pd.DataFrame({"id": ids, "workers": 5, "jobs": 5}),
        costs=pd.DataFrame([[1, 2], [2, 1]], ids, ids),
    )
    assert result.observed.set_index(["origin", "destination"])["flow"].to_dict() == {
        ("Soma", "Soma"): 1,
        ("Soma", "All Saints"): 2,
        ("All Saints", "Soma"): 3,
        ("All Saints", "All Saints"): 4,
    }
