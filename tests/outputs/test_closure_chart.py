import io

import numpy as np
import pytest
from matplotlib.image import imread

from nodegeo import allocate
from nodegeo.outputs.files import write_chart
from tests.cases import COSTS, JOBS, WORKERS, random_case


def labels(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_toy_has_a_bar_for_each_destination_and_a_tick_for_each_flow():
    figure = allocate(WORKERS, JOBS, COSTS).closure_chart()
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["D1", "D2", "D3"]
    assert [(bar.get_x(), bar.get_width()) for bar in axes.patches] == [(0, 4), (0, 7), (0, 9)]
    light, heavy = axes.collections
    assert [line[0, 0] for line in light.get_segments()] == pytest.approx([4, 6, 7, 9])
    assert [line[0, 0] for line in heavy.get_segments()] == [4, 7, 9]
    assert heavy.get_linewidth() > light.get_linewidth()
    assert "Jobs left" not in labels(figure)


def test_it_says_which_did_not_fill_and_which_got_nobody():
    figure = allocate({"O1": 5}, JOBS, COSTS).closure_chart()
    (axes,) = figure.axes
    assert axes.patches[0].get_facecolor() != axes.patches[1].get_facecolor()
    assert "Jobs left" in labels(figure)
    assert "Not shown: 1 destination with jobs and no flow" in axes.get_title("left")


def test_3000_destinations_fit_on_a_page():
    workers, jobs, costs = random_case(0, 40, 3000)
    found = allocate(workers * 100, jobs, costs)
    figure = found.closure_chart()
    (axes,) = figure.axes
    np.testing.assert_array_equal(axes.patches[0].get_data().values, np.sort(found.closure_costs))
    figure.savefig(picture := io.BytesIO(), dpi=100)
    picture.seek(0)
    assert imread(picture).shape[:2] == (650, 800)
    assert len(axes.get_yticklabels()) < 15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "cost"), [(r"$\\nothing{$", 0), ("東京" * 40, 2), ("A", np.inf)])
def test_any_name_and_any_cost_can_be_drawn(tmp_path, name, cost):
    write_chart(
        tmp_path / "c.png", allocate({"O": 1}, {name: 1}, {("O", name): cost}).closure_chart()
    )
    assert imread(tmp_path / "c.png").std() > 0.02


def test_a_runs_chart_has_its_unit_and_its_caveat(town, config):
    figure = town.run(output={"note": "Made up, at $1 or $2."}).closure_chart()
    assert figure.get_suptitle() == "Made up, at $1 or $2."
    assert figure.axes[0].get_xlabel() == "Cost of the commute (minutes)"
