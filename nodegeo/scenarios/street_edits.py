"""Make a scenario's edits to the streets."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import shapely

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing, suggestion
from nodegeo.config import Config
from nodegeo.config.edits import (
    AddedLinks,
    CapacityEdit,
    DirectionEdit,
    LaneEdit,
    SpeedEdit,
    StreetPick,
    TollEdit,
)
from nodegeo.config.network import NetworkSettings
from nodegeo.config.scenario import Scenario
from nodegeo.config.traffic import TrafficSettings
from nodegeo.costs.street_picks import pick_streets
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.gis import LINE, read_drawn_shapes
from nodegeo.inputs.tables.table import Table
from nodegeo.network.cuts import find_changed_segments
from nodegeo.network.edits import operations
from nodegeo.network.edits.operations import NewLink, add_links
from nodegeo.network.edits.selection import Selection
from nodegeo.network.model import Streets
from nodegeo.network.tag_rules import CRUISING_KMH, KM_PER_MILE, STREET_CLASSES, parse_maxspeed
from nodegeo.scenarios import EditReport
from nodegeo.traffic.capacity import find_capacities

_KINDS = ("close", "direction", "speed", "lanes", "capacity", "add", "toll")
_JOINS_WITHIN_METRES = 50.0
_ONE_WAY = {"yes": 1, "true": 1, "1": 1, "-1": -1, "no": 0, "false": 0, "0": 0, "": 0}


def edit_streets(
    scenario: Scenario,
    streets: Streets,
    config: Config,
    read: Callable[[Any], Streets],
    reporter: Reporter,
) -> tuple[Streets, list[EditReport]]:
    """Make the edits in the order of `_KINDS`, after any swap: only a toll meets a new link."""
    reports, settings = [], config.network
    if scenario.network is not None:
        before, streets = streets, read(scenario.network)
        reports += _report_swap(before, streets, reporter)
    if not any(getattr(scenario, kind) for kind in _KINDS):
        return streets, reports
    streets = operations.record_access(streets)
    for kind in _KINDS:
        if kind == "add" and scenario.add:
            streets, added = _add_links(scenario.add, streets, settings, reporter)
            reports += added
            continue
        for entry in getattr(scenario, kind):
            typed = entry.as_typed()
            with blame_on(f"{kind} = {{ {typed} }}"):
                if kind != "toll" and {*(entry.name or ())} & {link.name for link in scenario.add}:
                    raise InputError("That link is added afterwards. Describe it in `add`.")
                whole_ways = kind not in ("close", "toll")
                picked = pick_streets(entry, streets, reporter, whole_ways=whole_ways)
                edited = _make_edit(entry, picked, config, reporter)
            if len(edited.segment) == 0:
                cause = "so already" if streets.is_open[picked.segment].any() else "closed"
                if kind == "lanes" and (entry.add or entry.remove) and cause != "closed":
                    cause = "at their last lane, or closed that way"
                reporter.warn(f"{kind} = {{ {typed} }} changes nothing: its streets are {cause}.")
            streets = edited.streets
            reports.append(_report_edit(kind, typed, edited, picked.is_crossing))
    return operations.record_access(streets), reports


def _make_edit(
    entry: StreetPick, picked: Selection, config: Config, reporter: Reporter
) -> operations.Edited:
    settings = config.network
    if isinstance(entry, LaneEdit | CapacityEdit):
        return _change_capacity(entry, picked, config.traffic, reporter)
    if isinstance(entry, DirectionEdit):
        return operations.change_direction(picked, entry.make or "")
    if isinstance(entry, SpeedEdit):
        _warn_of_unlikely_speed(entry.speed, settings.mode, reporter)
        return operations.change_speed(picked, entry.speed, entry.factor)
    if not isinstance(entry, TollEdit):
        return operations.close_streets(picked)
    if not settings.weights.toll and (entry.charge or entry.per_km):
        raise InputError(
            "A toll is money, and the cost gives money no weight. Set `value_of_time`, in money "
            "per hour, here or under [network]."
        )
    return operations.set_toll(picked, entry.per_km, entry.charge, settings.toll_per_km)


def _change_capacity(
    entry: LaneEdit | CapacityEdit,
    picked: Selection,
    traffic: TrafficSettings | None,
    reporter: Reporter,
) -> operations.Edited:
    if traffic is None:
        reporter.warn("`lanes` and `capacity` have no effect on empty roads. Add [traffic].")
    before = find_capacities(picked.streets, traffic or TrafficSettings())
    lanes, hourly = before.lanes[picked.segment], before.hourly[picked.segment]
    km = picked.km[:, None] * picked.sides * (picked.streets.segments.access[picked.segment] > 0)
    if isinstance(entry, CapacityEdit):
        wanted = lanes
        factor = entry.set / hourly if entry.set else np.full_like(hourly, entry.factor)
    else:
        wanted = np.full_like(lanes, entry.set) if entry.set else lanes
        wanted = wanted + (entry.add or 0) - (entry.remove or 0)
        if last := (km * (wanted <= 0)).max(axis=1).sum():
            reporter.warn(
                f"lanes = {{ {entry.as_typed()} }} would leave no lane on {last:,.2f} km, which "
                "keeps one. To shut a street, use `close`."
            )
        wanted = np.where(wanted > 0, wanted, np.minimum(lanes, 1))
        factor = wanted / lanes
    edited = operations.change_lanes(picked, wanted - lanes, factor)
    if guessed := km[before.has_no_lanes[picked.segment]].sum():
        remark = f"The lanes before the edit are a guess on {guessed / km.sum():.0%} of it."
        return edited._replace(remark=remark)
    return edited


def _warn_of_unlikely_speed(kmh: float | None, mode: str, reporter: Reporter) -> None:
    if kmh and kmh > 2 * CRUISING_KMH.get(mode, np.inf):
        reporter.warn(
            f'{kmh:.3g} km/h is taken as the speed of travel for mode = "{mode}", not as a limit.'
        )


def _report_edit(
    kind: str, typed: str, edited: operations.Edited, crossings: bool = False
) -> EditReport:
    streets, segment, remark = edited
    if len(segment) == 0:
        return EditReport(kind, typed, "Nothing changed.")
    described = operations.describe_segments(streets, segment, crossings=crossings)
    shape = operations.outline_segments(streets, segment)
    return EditReport(kind, typed, f"{described}. {remark}".strip(), shape)


def _report_swap(before: Streets, after: Streets, reporter: Reporter) -> list[EditReport]:
    gone, new, changed = find_changed_segments(before, after)
    if before.segments.metres[gone].sum() > before.kilometres * 1000 / 10:
        reporter.warn(
            f"{after.source} lacks, or draws differently, over a tenth of the streets of "
            f"{before.source}. Every such difference counts as part of the scenario."
        )
    reports = [
        _report_edit(kind, f'network = "{after.source}"', operations.Edited(streets, segment))
        for kind, streets, segment in (
            ("close", before, gone),
            ("add", after, new),
            ("network", after, changed),
        )
        if len(segment)
    ]
    return reports or [EditReport("network", f'"{after.source}"', "Nothing changed.")]


def _add_links(
    entries: tuple[AddedLinks, ...], streets: Streets, settings: NetworkSettings, reporter: Reporter
) -> tuple[Streets, list[EditReport]]:
    links, labels = [], []
    for entry in entries:
        with blame_on(f"add = {{ {entry.as_typed()} }}"):
            drawn = list(_read_new_links(entry, reporter))
        links += drawn
        labels += [entry.as_typed()] * len(drawn)
    for link in links:
        if link.highway != "ferry":
            _warn_of_unlikely_speed(link.kmh, settings.mode, reporter)
    with blame_on("`add`"):
        added = add_links(streets, links, settings.speeds, reporter)
    streets = added[0].streets
    ids = streets.ways["ids"].tail(len(added))
    return streets, [
        _report_edit("add", label, edited)._replace(way=way)
        for label, edited, (way,) in zip(labels, added, ids, strict=True)
    ]


def _read_new_links(entry: AddedLinks, reporter: Reporter) -> Iterator[NewLink]:
    """Yield each line of an entry. The entry's own keys overrule a layer's columns."""
    shapes, table = read_drawn_shapes(entry.line, "line", (LINE,), entry.layer, entry.crs, reporter)

    def read_texts(*names: str) -> list[str]:
        return table.texts(column) if (column := table.find(names)) else [""] * len(shapes)

    limits, lanes = read_texts("maxspeed"), read_texts("lanes")
    speeds = [entry.speed] * len(shapes) if entry.speed else read_speeds(table)
    columns = zip(shapes, *map(read_texts, ("name", "highway", "oneway")), speeds, strict=True)
    for row, (shape, name, highway, oneway, kmh) in enumerate(columns):
        name, highway = entry.name or name, entry.highway or highway.lower() or "road"
        place = table.place(row) if len(shapes) > 1 else table.source
        if table.source == "`line`" and len(shapes) == 1:
            place = f"The link '{name}'" if name else "The link"
        if highway not in STREET_CLASSES:
            raise InputError(
                f"{place}: 'highway' is \"{highway}\".{suggestion(highway, STREET_CLASSES)} Use "
                f"one of {listing(STREET_CLASSES, 30)}."
            )
        direction = _ONE_WAY.get(oneway.lower()) if entry.oneway is None else int(entry.oneway)
        if direction is None:
            raise InputError(f'{place}: \'oneway\' is "{oneway}". Give "yes", "no" or "-1".')
        lines = shapely.get_parts(shape)
        if len(lines) > 1:
            lines = shapely.get_parts(shapely.line_merge(shape, directed=bool(direction)))
        if len(lines) == 0 or not shapely.length(lines).all():
            raise InputError(f"{place} has no length. Redraw it, or remove it.")
        for line in lines:
            yield NewLink(
                place,
                line.reverse() if direction < 0 else line,
                name or "New link",
                highway,
                bool(direction),
                kmh,
                limits[row],
                entry.tolerance or _JOINS_WITHIN_METRES,
                bool(entry.dead_end),
                str(entry.lanes or lanes[row]),
            )


def read_speeds(table: Table) -> list[float | None]:
    """Return each feature's km/h, from the first column of speeds in which it has a value."""
    speeds: list[float | None] = [None] * len(table.cells)
    for name in ("kmh", "mph", "speed"):
        column = table.find([name])
        for row, text in enumerate(table.texts(column) if column else []):
            if text and speeds[row] is None:
                speed = _parse_speed(text, name)
                if speed is None:
                    raise InputError(
                        f"{table.place(row)}: '{column}' is \"{text}\". Give a speed above 0."
                    )
                speeds[row] = speed
    return speeds


def _parse_speed(text: str, name: str) -> float | None:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return parse_maxspeed(text)
    return value * (KM_PER_MILE if name == "mph" else 1) if 0 < value < np.inf else None
