"""What is recorded of nodegeo: its objects' data, what their methods give, and its signatures."""

import inspect
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import nodegeo
from tests.release import cases
from tests.release.plain import (
    MOST_ROWS,
    plain,
    plain_figure,
    plain_folder,
    plain_page,
    plain_summary,
)

_OF_COSTS = "workers jobs unit group_workers group_jobs"
#: The documented attributes of each class.
ATTRIBUTES = {
    "Allocation": "flows mean_cost flows_left_out workers unmatched_workers unmatched_reasons jobs "
    "unfilled_jobs unfilled_reasons closure_costs filled groups draws mean_cost_range "
    "origin_ranges destination_ranges matched_by_step",
    "Optimum": "flows matched total_cost mean_cost ratio monge_array monge_sequence",
    "Step": "number cost mask increment unmatched_workers unfilled_jobs",
    "Result": "flows zones residuals streets selected_flows observed fit costs summary allocation "
    "optimum trace",
    "Fit": "summary baselines trip_lengths flows zones",
    "Comparison": "base scenarios table zone_changes flow_changes street_changes edits summary",
    "Network": "mode guessed_speed_share",
    "NetworkCosts": _OF_COSTS,
    "OwnCosts": _OF_COSTS,
    "Census": "zones flows summary",
}


def _class_of(value):
    return next((name for name in ATTRIBUTES if isinstance(value, getattr(nodegeo, name))), None)


def data_of(value, most_rows=MOST_ROWS):
    """Return every documented attribute of an object and of those within it, as plain data."""
    if isinstance(value, Path):
        return plain_folder(value)
    if isinstance(value, dict):
        return {key: data_of(entry, most_rows) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [data_of(entry, most_rows) for entry in value]
    if (kind := _class_of(value)) is None:
        return plain(value, most_rows)
    data = {"class": kind, "repr": repr(value)}
    for name in ATTRIBUTES[kind].split():
        attribute = getattr(value, name)
        data[name] = (
            plain_summary(attribute) if name == "summary" else data_of(attribute, most_rows)
        )
    if hasattr(value, "matrix"):
        data["matrix()"] = _plain_matrix(value.matrix(), most_rows)
    if kind == "Network":
        data["streets()"] = plain(value.streets(), most_rows)
    return data


def _plain_matrix(matrix, most_rows):
    sides = {"rows": matrix.index.to_series(), "across": matrix.columns.to_series()}
    return plain(sides | {"cells": pd.Series(matrix.to_numpy().ravel())}, most_rows)


def figures_of(value):
    """Return digests and totals alone, with no row or name from the data behind them."""
    if isinstance(value, dict):
        return {name: plain(each.flows, 0)["values"] for name, each in value.items()}
    tables = {name: getattr(value, name) for name in ("flows", "zones", "residuals", "streets")}
    totals = {key: v for key, v in value.summary.items() if isinstance(v, int | float)}
    totals |= {key: value.summary[key] for key in ("optimum", "unmatched_by_reason")}
    return plain(tables | totals, 0) | {"costs": _plain_matrix(value.costs.matrix(), 0)}


def answers_of(value):
    """Return what an object's methods give, and the calls that take it, short of drawing."""
    if isinstance(value, tuple):
        allocation, costs = value
        result = nodegeo.make_result(allocation, costs, optimum=True)
        return answers_of(allocation) | {"make_result": data_of(result), "costs": answers_of(costs)}
    match _class_of(value):
        case "Allocation":
            return _allocation_answers(value)
        case "Result":
            return _result_answers(value)
        case "Comparison":
            return {name: _result_answers(each) for name, each in value.scenarios.items()}
        case "NetworkCosts" | "OwnCosts":
            allocation, _ = cases.on_costs(lambda: value, method="race", seed=1)
            return data_of(nodegeo.make_result(allocation, value))
        case "Network":
            return data_of(nodegeo.run(network=value, zones="inputs/zones.gpkg"))
        case "Census":
            costs = nodegeo.network_costs(value.zones, "inputs/border.osm")
            allocation, _ = cases.on_costs(lambda: costs)
            return data_of(nodegeo.measure_fit(allocation, value.flows, baselines=False))
    return None


def _outcome(function, *arguments, **keywords):
    """Return what a call gives, as plain data, or else how it is refused."""
    try:
        return data_of(function(*arguments, **keywords))
    except nodegeo.InputError as error:
        return {"refused": plain(str(error))}


def _invented_matrix(allocation, step):
    origins, destinations = allocation.workers.index, allocation.jobs.index
    cells = np.arange(len(origins) * len(destinations)) * step % 11 + 1
    return pd.DataFrame(cells.reshape(len(origins), -1), origins, destinations)


def _as_prior(prior, allocation):
    counts = allocation.workers + 1, allocation.jobs + 2
    costs = _invented_matrix(allocation, 7)
    return _outcome(lambda: nodegeo.allocate(*counts, costs, prior=prior, damping=0.2).flows)


def _allocation_answers(allocation):
    observed = _invented_matrix(allocation, 3)
    return {
        "optimum": _outcome(allocation.optimum),
        "trace": _outcome(lambda: [step.cost for step in allocation.trace()]),
        "trace by band": _outcome(lambda: list(allocation.trace(band=3))),
        "as prior": _as_prior(allocation, allocation),
        "measure_fit": _outcome(nodegeo.measure_fit, allocation, observed, baselines=False),
        "as observed": _outcome(
            lambda: nodegeo.measure_fit(allocation, allocation, baselines=False).summary
        ),
        "fit_hazard": [
            _outcome(nodegeo.fit_hazard, allocation, mean_cost=allocation.mean_cost * factor)
            for factor in (0.9, 1.1)
        ],
        "groups": {name: _outcome(group.optimum) for name, group in allocation.groups.items()},
    }


def _result_answers(result):
    return {
        "flows_using": [_outcome(result.flows_using, **pick) for pick in cases.LINK_PICKS],
        "as prior": _as_prior(result, result.allocation),
        "allocation": _allocation_answers(result.allocation),
        "make_result": _outcome(
            lambda: nodegeo.make_result(result.allocation, result.costs).streets
        ),
    }


def outputs_of(value):
    """Return an object's charts and maps, and the files that it saves and exports."""
    match _class_of(value[0] if isinstance(value, tuple) else value):
        case "Allocation":
            allocation = value[0] if isinstance(value, tuple) else value
            return {"closure_chart": plain_figure(allocation.closure_chart())}
        case "Fit":
            return {"chart": plain_figure(value.chart())}
        case "Result":
            formats = ["omx", "parquet"] + (
                ["flowmap"] if "map.html" in value.summary["files"] else []
            )
            return {
                "map": _outcome(_map, value),
                "charts": {name: plain_figure(chart) for name, chart in value.charts().items()},
                "closure_chart": plain_figure(value.closure_chart()),
                "save": _written(value.save),
                "export": _written(lambda folder: value.export(formats, folder)),
            }
        case "Comparison":
            maps = {name: _map(value, name) for name in value.scenarios}
            return {"map": _map(value), "maps": maps, "save": _written(value.save)}
    return None


def _map(value, *scenario):
    return plain_page(value.map(*scenario).get_root().render())


def _written(write):
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        return plain_folder(write(Path(scratch, "out").absolute()))


def public_functions():
    """Return each public function and method, by a name such as `run` or `Result.save`."""
    functions = {}
    for name in nodegeo.__all__:
        value = getattr(nodegeo, name)
        if inspect.isfunction(value):
            functions[name] = value
        elif name in ATTRIBUTES:
            methods = inspect.getmembers(value, inspect.isfunction)
            functions |= {f"{name}.{key}": method for key, method in methods if key[0] != "_"}
    return functions


def parameters_of(function):
    """Return each parameter's kind and default, by its name and in order, but for catch-alls."""
    return {
        name: [each.kind.name, "required" if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
        if each.kind is not each.VAR_KEYWORD
    }


def error_classes():
    """Return the built-in and public classes by which each error or warning can be caught."""
    classes = [getattr(nodegeo, name) for name in nodegeo.__all__]
    return {
        each.__name__: {"includes": [base.__name__ for base in each.__mro__]}
        for each in classes
        if isinstance(each, type) and issubclass(each, Exception)
    }


def options_of(*command):
    """Return whether each option that a command's help lists takes a value."""
    listed = re.findall(r"^  (--[\w-]+)( \S)?", cases.command(*command, "--help"), re.MULTILINE)
    return {option: bool(value) for option, value in listed}


def commands():
    """Return the names of the commands that the help lists."""
    listed = cases.command("--help").partition("Commands:")[2]
    return re.findall(r"^  (\w+)", listed, re.MULTILINE)
