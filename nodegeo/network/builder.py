"""Turn raw ways into the streets of one mode. Every source passes through here."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, concatenate_tables
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.network.geography import great_circle
from nodegeo.network.lanes import LANE_COLUMNS, read_lanes
from nodegeo.network.lines.layers import CONNECTOR
from nodegeo.network.lines.topology import check_connectors, check_lines
from nodegeo.network.model import Segments, Streets
from nodegeo.network.tag_rules import STREET_CLASSES, Access, TagRules, WayUse, read_node_access
from nodegeo.network.ways import StreetData, Tags, Ways, is_name_key

# An extract holds every mode's ways, but a graph has seldom this share that its own cannot use.
_MADE_FOR_ANOTHER_MODE = 0.2


def build_streets(
    data: StreetData, source: str, mode: str, speeds: Mapping[str, float], reporter: Reporter
) -> Streets:
    """Keep the ways that the mode may use, split them into segments, and time each one."""
    ways, uses = _keep_open_ways(data.ways, TagRules(mode, speeds))
    way_of_node = np.repeat(np.arange(len(ways.ids)), ways.sizes)
    node_ids, node = np.unique(ways.nodes, return_inverse=True)
    places = _look_up_coordinates(data, node_ids)
    has_coordinates = np.isfinite(places.sum(axis=1))
    is_present = has_coordinates[node]
    is_step = (way_of_node[:-1] == way_of_node[1:]) & (node[:-1] != node[1:])
    starts = np.flatnonzero(is_step & is_present[:-1] & is_present[1:])
    if len(starts) == 0 and data.is_drawn:
        raise InputError(
            f'{source} has no streets for mode = "{mode}": the class, access or direction of every '
            "line closes it. Check `mode`, `classes` and `directions` in [network]."
        )
    if len(starts) == 0:
        raise InputError(
            f'{source} has no streets for mode = "{mode}". Check the mode, and that the data '
            "holds both the ways tagged `highway` and their nodes."
        )
    closed_share = 1 - len(ways.ids) / len(data.ways.ids)
    is_graph = not data.is_drawn and not np.isnan(ways.metres[0])
    if is_graph and closed_share > _MADE_FOR_ANOTHER_MODE:
        reporter.warn(
            f'{source}: {closed_share:.0%} of the edges are closed to mode = "{mode}". If the '
            "graph was made for another mode, set `mode` to that."
        )
    cut_ways = np.unique(way_of_node[~is_present])
    if len(cut_ways):
        reporter.warn(
            f"{source}: {counted(len(cut_ways), 'way')} cut where nodes are missing from the data "
            f"({listing((ways.ids[index][0] for index in cut_ways), 3)}). That is usual at the "
            "edge of an extract."
        )

    node = (np.cumsum(has_coordinates) - 1)[node]
    node_ids, places = node_ids[has_coordinates], places[has_coordinates]
    tail, head, way = node[starts], node[starts + 1], way_of_node[starts]
    metres = great_circle(*places[tail].T, *places[head].T)
    metres = _share_by_weight(ways.metres, way, metres, otherwise=metres)

    kmh = np.array([(use.forward_kmh, use.backward_kmh) for use in uses])[ways.kind]
    stated_seconds = np.array([use.seconds for use in uses], dtype=float)[ways.kind]
    if mode == "drive":  # OSMnx works out travel_time for cars, whatever the graph is for
        stated_seconds = np.where(np.isnan(ways.drive_seconds), stated_seconds, ways.drive_seconds)
    stated_seconds[cut_ways] = np.nan  # the time is for the whole way
    at_speed = [metres * 3.6 / kmh[way, side] for side in (0, 1)]
    seconds = np.column_stack([_share_by_weight(stated_seconds, way, metres, s) for s in at_speed])
    access = np.array([(use.forward, use.backward) for use in uses], dtype=np.int64)[ways.kind[way]]
    table = build_way_table(ways, uses, timed=np.isfinite(stated_seconds))

    tagged = np.flatnonzero(np.isin(node_ids, list(data.barriers))).tolist()
    node_tags = {position: data.barriers[node_ids[position]] for position in tagged}
    gates = {
        position: passage
        for position, tags in node_tags.items()
        if (passage := read_node_access(tags, mode)) != Access.OPEN
    }
    signals = [at for at, tags in node_tags.items() if tags.get("highway") == "traffic_signals"]
    segments = Segments(tail, head, way, metres, access, seconds)
    places, segments = _cut_at_barriers(places, segments, gates, table["rank"].to_numpy())
    named = tuple(sorted({place for place in data.named_places if abs(place.lat) <= 90}))
    streets = Streets(
        mode,
        source,
        places,
        segments,
        table,
        signals=tuple(signals),
        named_places=named,
        is_osm=data.is_osm,
    )
    if data.is_drawn:
        is_connector = np.array([CONNECTOR in tags[0] for tags in ways.tags])[ways.kind]
        check_connectors(streets, is_connector[segments.way], reporter)
        check_lines(streets, ways.kmh[ways.kind[0]] is not None, reporter)
    return streets


def _keep_open_ways(ways: Ways, rules: TagRules) -> tuple[Ways, list[WayUse]]:
    """Return the ways that are open, in the order of their ids, and the use of each kind."""
    uses = [rules.read_use(tags) for tags in ways.tags]
    is_open = np.array([use is not None for use in uses], dtype=bool)[ways.kind]
    rows = sorted(np.flatnonzero(is_open).tolist(), key=ways.ids.__getitem__)
    usable, kinds = ways.take(np.array(rows, dtype=np.int64))
    return usable, [use.with_speeds(ways.kmh[kind]) for kind in kinds if (use := uses[kind])]


def _look_up_coordinates(data: StreetData, node_ids: Ints) -> Floats:
    """Look up nodes, with NaN for a missing one, at the seven decimals that OSM keeps."""
    known = pd.DataFrame({"lon": data.lon, "lat": data.lat}, index=data.node_ids)
    known = known[~known.index.duplicated(keep="last") & (known["lat"].abs() <= 90)]
    return np.asarray(known.reindex(node_ids).to_numpy(dtype=float).round(7))


def _share_by_weight(totals: Floats, way: Ints, weights: Floats, otherwise: Floats) -> Floats:
    """Share each way's total among its segments by weight, where it has a total."""
    weights = np.maximum(weights, 1e-9)
    shares = totals[way] * weights / np.bincount(way, weights)[way]
    return np.where(np.isnan(shares), otherwise, shares)


def build_way_table(ways: Ways, uses: list[WayUse], timed: np.ndarray) -> pd.DataFrame:
    """Return `Streets.ways`, given each kind's use. Ways that are `timed` have no guessed speed."""
    by_kind = {
        "name": [tags[0].get("name", "") for tags in ways.tags],
        "other_names": [_join_other_names(tags[0]) for tags in ways.tags],
        "ref": [tags[0].get("ref", "") for tags in ways.tags],
        "highway": [STREET_CLASSES[use.rank] for use in uses],
        "rank": [use.rank for use in uses],
        "guessed": [use.guessed for use in uses],
        "tolled": [use.tolled for use in uses],
        "frontage": [use.frontage for use in uses],
        "one_way": [not (use.forward and use.backward) for use in uses],
        "bridge": [use.bridge for use in uses],
        "tunnel": [use.tunnel for use in uses],
    }
    lanes = np.array(list(map(read_lanes, ways.tags, uses))).reshape(-1, len(LANE_COLUMNS))
    table = pd.DataFrame(by_kind | dict(zip(LANE_COLUMNS, lanes.T, strict=True)))
    table = table.take(ways.kind).reset_index(drop=True)
    table.insert(0, "ids", pd.Series(ways.ids, dtype=object))
    return table.assign(guessed=table["guessed"] & ~timed)


def _join_other_names(tags: Tags) -> str:
    return ";".join([tags[key] for key in filter(is_name_key, tags)])


def _cut_at_barriers(
    places: Floats, segments: Segments, gates: Mapping[int, Access], rank: Ints
) -> tuple[Floats, Segments]:
    """Give each segment at a barrier an end of its own, joined by a private link or by none."""
    ends = segments.ends
    ends_at_gate: dict[int, list[tuple[int, int]]] = {}
    for segment, side in np.argwhere(np.isin(ends, list(gates))):
        ends_at_gate.setdefault(ends[segment, side], []).append((segment, side))

    copied: list[int] = []
    joins: list[tuple[int, int, int]] = []
    for node, sides in ends_at_gate.items():
        ranks = [rank[segments.way[segment]] for segment, _ in sides]
        # A gate drawn on a junction is meant for the side road, not the road that runs past.
        runs_past = 2 <= ranks.count(min(ranks)) < len(ranks)
        for (segment, side), side_rank in zip(sides, ranks, strict=True):
            if not (runs_past and side_rank == min(ranks)):
                ends[segment, side] = len(places) + len(copied)
                copied.append(node)
                if gates[node] == Access.PRIVATE:
                    joins.append((node, ends[segment, side], segments.way[segment]))

    count = len(joins)
    tail, head, way = np.array(joins, dtype=np.int64).reshape(count, 3).T
    private = np.full((count, 2), Access.PRIVATE, dtype=np.int64)
    links = Segments(tail, head, way, np.zeros(count), private, np.zeros((count, 2)))
    segments = segments._replace(tail=ends[:, 0], head=ends[:, 1])
    return np.concatenate([places, places[copied]]), Segments(*concatenate_tables(segments, links))
