"""Find the critical links: run the base, close each stretch in turn, and rank the closures."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Progress, Reporter, no_progress, part_of
from nodegeo._utils.text import counted
from nodegeo._utils.threads import slices
from nodegeo.analysis.loads import Loads
from nodegeo.analysis.stretch_names import describe_stretches, find_worse_neighbours
from nodegeo.analysis.stretches import Stretches, find_stretches
from nodegeo.config.critical import CriticalSettings
from nodegeo.config.limits import EVERY_FLOW
from nodegeo.costs.street_picks import pick_streets
from nodegeo.costs.streets import NetworkCosts
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.zones.names import LABEL
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.model.cluster import Cluster
from nodegeo.model.loading import Model, Request, load_model
from nodegeo.model.path import Solution, begin_run, build_costs, build_model_problem, solve
from nodegeo.network.geography import Plane
from nodegeo.network.snapping.connectors import get_zone_centres
from nodegeo.network.tag_rules import ACCESS_KEYS
from nodegeo.outputs.layers import NEGLIGIBLE_COUNT, build_street_layer
from nodegeo.results.allocation import number_flow_ends
from nodegeo.results.critical import CriticalLinks, CriticalSummary
from nodegeo.scenarios.closures import (
    Commutes,
    Loss,
    measure_closures,
    measure_closures_with_moves,
)
from nodegeo.scenarios.closures_in_traffic import (
    BaseTraffic,
    TrafficLoss,
    measure_closures_in_traffic,
)
from nodegeo.version import FORMAT_VERSION, __version__

Answer = TypeVar("Answer")

_BUSIEST = 500
# So many closures share a graph, and make one task for a cluster.
_IN_A_BATCH = 100
_FIRST_COLUMNS = ("rank", "name", "from_street", "to_street", "near", "cut_off", "hours_lost")


def find_critical_links(
    request: Request, reporter: Reporter, cluster: Cluster | None
) -> CriticalLinks:
    """Rank stretches by the commuters that their closure cuts off, and then by the hours lost."""
    settings = request.settings.critical or CriticalSettings()
    model, costs = _load_streets(request, reporter)
    with blame_on(f"{request.name}, `streets` in [critical]"):
        picked = _mark_picked(settings, costs, reporter)
    distribution = build_model_problem(model, costs, reporter, EVERY_FLOW)
    solution = solve(begin_run(model, distribution, cluster), reporter)
    commutes, loads = _list_commutes(model, costs, solution)
    with reporter.stage("Finding the stretches"):
        parts, _ = costs.list_links()
        load = np.zeros(len(parts.segment))
        used = np.searchsorted(parts.segment + 1j * parts.start, loads.segment + 1j * loads.start)
        load[used] = loads.load[:, :, 0].sum(axis=1)
        stretches, peaks = find_stretches(costs.streets, parts, load, picked)
    if len(peaks) == 0:
        raise InputError(
            f"{request.name} has nothing to close: "
            + (
                "every commuter works in their own zone, and uses no street. Use smaller zones, "
                'or method = "expected".'
                if picked is None
                else "the streets picked in [critical] have no length. Pick others."
            )
        )
    limit = {"all": None, "auto": _BUSIEST if picked is None else None}
    count = len(peaks[: limit.get(str(settings.busiest), cast(int, settings.busiest))])
    stretches = stretches.select(np.arange(count))
    table = _screen(commutes, stretches, cluster, reporter)
    if solution.traffic is not None:
        table = table.assign(hours_lost_free_flow=table["hours_lost"], with_traffic=False)
        chosen = _choose_worst(table, settings.confirm)
        with reporter.stage("Confirming the worst in traffic") as progress:
            shared = BaseTraffic(solution.traffic.costs, model.settings, model.given_traffic)
            found = _share_out(
                measure_closures_in_traffic, shared, stretches, chosen, 1, cluster, progress
            )
        _take_traffic(table, chosen, found, reporter)
    links = _rank(describe_stretches(costs.streets, stretches).join(table), model.zones)
    figures = {
        "stretches": len(peaks),
        "closed": count,
        "picked": [pick.as_typed() for pick in settings.streets],
        "busiest_not_closed": float(peaks[count:].max(initial=0)),
        "cutting_off": int((links["cut_off"] > 0).sum()),
        "confirmed": int(links["with_traffic"].sum()) if "with_traffic" in links else None,
    }
    if "method" not in model.settings.allocation.model_fields_set:
        reporter.warn(
            "The sweep's commutes are as short as can be, so few cross the city and closures look "
            'mild. For real commutes, set method = "expected" in [allocation].'
        )
    streets = build_street_layer(loads, [])[["name", "ref", "highway", "load", "geometry"]]
    summary = _summarise(model, solution, figures, reporter)
    return CriticalLinks(links, streets, summary, model.settings.output.folder)


def _load_streets(request: Request, reporter: Reporter) -> tuple[Model, NetworkCosts]:
    no_streets = InputError(
        f"{request.name} has no streets to close: `critical` needs costs from one network of "
        'streets, for mode = "drive", "bike" or "walk". Remove any [costs] or [modes], or close '
        "streets in scenarios and use `compare`."
    )
    given = request.settings
    if given.costs or given.modes or given.network.mode not in ACCESS_KEYS:
        raise no_streets
    if request.settings.scenario:
        reporter.show("This closes the streets of the base, without any scenario.")
    settings = request.settings.model_copy(update={"scenario": ()})
    model = load_model(request._replace(settings=settings), reporter)
    if not isinstance(costs := build_costs(model, reporter), NetworkCosts):
        raise no_streets
    return model, costs


def _mark_picked(
    settings: CriticalSettings, costs: NetworkCosts, reporter: Reporter
) -> Mask | None:
    marks = [costs.mark_parts(pick_streets(e, costs.streets, reporter)) for e in settings.streets]
    return np.asarray(np.any(marks, axis=(0, 2))) if marks else None


def _list_commutes(model: Model, costs: NetworkCosts, solution: Solution) -> tuple[Commutes, Loads]:
    """Return the base's flows, and their loads on empty roads."""
    allocation = solution.allocation
    if (left_out := allocation.flows_left_out) and left_out["pairs"]:
        raise InputError(
            f"`critical` needs every flow, but `max_flows` leaves out {left_out['pairs']:,}. "
            "Remove it from [limits]."
        )
    origin, destination = number_flow_ends(allocation)
    flow, loads = allocation.flows["flow"].to_numpy(dtype=float), solution.loads
    if loads is None or solution.traffic is not None:
        loads = costs.assign([(np.column_stack([origin, destination]), flow[:, None])], no_progress)
    pairs = np.column_stack([costs.zones.origins[origin], costs.zones.destinations[destination]])
    commutes = Commutes(costs, model.settings.network, model.settings.snapping, pairs, flow)
    return commutes, loads._replace(load=loads.load[:, :, :1])


def _screen(
    commutes: Commutes, stretches: Stretches, cluster: Cluster | None, reporter: Reporter
) -> pd.DataFrame:
    """Close every stretch on empty roads. Only one that cuts someone off can strand a zone."""
    chosen = np.arange(stretches.number.max() + 1)
    losses: dict[int, Loss] = {}
    for stage, measure in (
        ("Closing each stretch", measure_closures),
        ("Rejoining stranded zones", measure_closures_with_moves),
    ):
        with reporter.stage(stage) as progress:
            found = _share_out(measure, commutes, stretches, chosen, _IN_A_BATCH, cluster, progress)
        losses.update(zip(chosen, found, strict=True))
        chosen = chosen[[loss.cut_off > 0 for loss in found]]
    table = pd.DataFrame(losses.values(), columns=Loss._fields).round(6)
    return table.assign(cut_off=table["cut_off"].mask(table["cut_off"] < NEGLIGIBLE_COUNT, 0.0))


def _share_out(
    measure: Callable[[Any, Stretches, Progress], list[Answer]],
    shared: object,
    stretches: Stretches,
    chosen: Ints,
    size: int,
    cluster: Cluster | None,
    progress: Progress,
) -> list[Answer]:
    """Measure the chosen stretches in batches of a `size`, here or on the cluster."""
    batches = [stretches.select(chosen[rows]) for rows in slices(len(chosen), size)]

    def collect() -> Iterator[list[Answer]]:
        if cluster is None:
            for done, batch in enumerate(batches):
                yield measure(shared, batch, part_of(progress, done, len(batches)))
        elif batches:
            packed = cluster.share(shared)
            tasks = [
                cluster.start("closures", _measure_remotely, measure, packed, b) for b in batches
            ]
            for done, task in enumerate(tasks, 1):
                yield cluster.wait_for(task)
                progress(done / len(tasks))

    return [answer for answers in collect() for answer in answers]


def _measure_remotely(measure: Callable[..., Answer], shared: bytes, batch: Stretches) -> Answer:
    return measure(pickle.loads(shared), batch, no_progress)


def _sort_worst_first(table: pd.DataFrame) -> Ints:
    """Of equals, the busier comes first."""
    return np.lexsort((-table["hours_lost"], -table["cut_off"]))


def _choose_worst(table: pd.DataFrame, count: int) -> Ints:
    """Return the first of the ranking, and those that lose the most hours."""
    by_hours = np.argsort(-table["hours_lost"].to_numpy(), kind="stable")
    chosen = np.union1d(_sort_worst_first(table)[:count], by_hours[:count])
    return np.asarray(chosen[table["load"].to_numpy()[chosen] > 0])


def _take_traffic(
    table: pd.DataFrame, rows: Ints, found: Sequence[TrafficLoss], reporter: Reporter
) -> None:
    hours, delay, converged = np.array(found, dtype=float).reshape(-1, 3).T
    table["vehicle_hours_lost"] = np.nan
    table.loc[rows, ["hours_lost", "vehicle_hours_lost"]] = np.column_stack([hours, delay]).round(6)
    table.loc[rows, "with_traffic"] = True
    if unsettled := int((converged == 0).sum()):
        reporter.warn(
            f"The traffic did not reach its gap in {counted(unsettled, 'closure')}, so those hours "
            "are rough. Raise `max_iterations` in [traffic]."
        )


def _rank(links: gpd.GeoDataFrame, zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Put the worst first, and say where each is."""
    links = links.iloc[_sort_worst_first(links)].reset_index(drop=True)
    zones = zones[(zones["snap_segment"] >= 0) & ~mark_outside(zones)]
    places: Floats = links[["lon", "lat"]].to_numpy()
    plane = Plane(*places.T)
    _, nearest = KDTree(plane.metres(get_zone_centres(zones))).query(plane.metres(places))
    link, around = shapely.STRtree(zones.geometry.to_numpy()).query(
        shapely.points(places), "within"
    )
    nearest[link] = around
    worse = find_worse_neighbours(links)
    links = links.assign(
        rank=links.index + 1,
        near=zones[LABEL].array[nearest],
        beside_rank=pd.arrays.IntegerArray(worse + 1, worse < 0),
    )
    first = [*_FIRST_COLUMNS, "load", "detour_minutes", "detour_km", "detour_via", "beside_rank"]
    last = ["lon", "lat", "ways", "geometry"]
    return links[[*first, *links.columns.drop([*first, *last]), *last]]


def _summarise(
    model: Model, solution: Solution, figures: dict[str, Any], reporter: Reporter
) -> CriticalSummary:
    output, allocation, record = (
        model.settings.output,
        solution.allocation,
        model.provenance.record(),
    )
    assert model.streets is not None
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "title": output.title,
        "note": output.note,
        "method": model.settings.allocation.method,
        "draws": allocation.draws,
        "mode": model.streets.mode,
        "from_openstreetmap": model.streets.is_osm,
        "cost_unit": solution.costs.unit,
        "commuters": float(allocation.flows["flow"].sum()),
        "critical_links": figures,
        "warnings": list(reporter.warnings),
        **{
            key: value
            for key, value in record.items()
            if key in ("settings", "inputs", "libraries")
        },
    }
    return cast(CriticalSummary, summary)
