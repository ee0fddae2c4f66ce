"""Make a scenario's edits to the streets."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import shapely

from nodegeo.config import NetworkSettings
from nodegeo.config_edits import (
    AddedLinks,
    DirectionEdit,
    Scenario,
    SpeedEdit,
    StreetPick,
    TollEdit,
)
from nodegeo.errors import InputError, listing, suggestion
from nodegeo.inputs.drawn import LINE, read_drawn
from nodegeo.inputs.table import Table
from nodegeo.network import edits
from nodegeo.network.access import CLASSES
from nodegeo.network.additions import NewLink, add_links
from nodegeo.network.alignment import differing
from nodegeo.network.model import Streets
from nodegeo.network.speeds import MILE, parse_maxspeed
from nodegeo.picking import as_typed, select
from nodegeo.reporting import Reporter
from nodegeo.scenarios.touches import Touch, blamed_on

_JOINS_WITHIN_METRES = 50.0
_ONE_WAY = {"yes": 1, "true": 1, "1": 1, "-1": -1, "no": 0, "false": 0, "0": 0, "": 0}


def edit_streets(
    scenario: Scenario,
    streets: Streets,
    settings: NetworkSettings,
    read: Callable[[Any], Streets],
    reporter: Reporter,
) -> tuple[Streets, list[Touch]]:
    """Swap, close, turn, slow, add and toll, in that order: only a toll meets a new link."""
    touches = []
    if scenario.network is not None:
        before, streets = streets, read(scenario.network)
        touches += _swapped(before, streets, reporter)
    start = streets
    for kind in ("close", "direction", "speed", "add", "toll"):
        if kind == "add" and scenario.add:
            streets, added = _added(scenario.add, streets, settings, reporter)
            touches += added
            continue
        for entry in getattr(scenario, kind):
            typed = as_typed(entry)
            with blamed_on(f"{kind} = {{ {typed} }}"):
                edited = _edited(entry, streets, settings, reporter)
            if len(edited.segment) == 0:
                reporter.warn(
                    f"{kind} = {{ {typed} }} changes nothing: its streets are so already."
                )
            streets = edited.streets
            touches.append(_touch(kind, typed, edited))
    return (streets if streets is start else edits.with_history(start, streets)), touches


def _edited(
    entry: StreetPick, streets: Streets, settings: NetworkSettings, reporter: Reporter
) -> edits.Edited:
    picked = select(entry, streets, reporter)
    if isinstance(entry, DirectionEdit):
        return edits.change_direction(picked, entry.make or "")
    if isinstance(entry, SpeedEdit):
        return edits.change_speed(picked, entry.speed, entry.factor)
    if not isinstance(entry, TollEdit):
        return edits.close(picked)
    if not settings.weights.toll and (entry.charge or entry.per_km):
        raise InputError(
            "A toll is money, and the cost gives money no weight. Set `value_of_time`, in money "
            "per hour, here or under [network]."
        )
    return edits.set_toll(picked, entry.per_km, entry.charge, settings.toll_per_km)


def _touch(kind: str, typed: str, edited: edits.Edited) -> Touch:
    streets, segment, remark = edited
    if len(segment) == 0:
        return Touch(kind, typed, "Nothing changed.")
    text = f"{edits.describe(streets, segment)}. {remark}".strip()
    return Touch(kind, typed, text, edits.outline(streets, segment))


def _swapped(before: Streets, after: Streets, reporter: Reporter) -> list[Touch]:
    gone, new, changed = differing(before, after)
    if before.segments.metres[gone].sum() > before.kilometres * 1000 / 10:
        reporter.warn(
            f"{after.source} lacks, or draws differently, over a tenth of the streets of "
            f"{before.source}. Every such difference counts as part of the scenario."
        )
    found = [
        _touch(kind, f'network = "{after.source}"', edits.Edited(streets, segment))
        for kind, streets, segment in (
            ("close", before, gone),
            ("add", after, new),
            ("network", after, changed),
        )
        if len(segment)
    ]
    return found or [Touch("network", f'"{after.source}"', "Nothing changed.")]


def _added(
    entries: tuple[AddedLinks, ...], streets: Streets, settings: NetworkSettings, reporter: Reporter
) -> tuple[Streets, list[Touch]]:
    links, labels = [], []
    for entry in entries:
        with blamed_on(f"add = {{ {as_typed(entry)} }}"):
            own = list(_new_links(entry, reporter))
        links += own
        labels += [as_typed(entry)] * len(own)
    with blamed_on("`add`"):
        added = add_links(streets, links, settings.speeds, reporter)
    return added[0].streets, [_touch("add", *pair) for pair in zip(labels, added, strict=True)]


def _new_links(entry: AddedLinks, reporter: Reporter) -> Iterator[NewLink]:
    """Yield each line of an entry. The entry's own keys overrule a layer's columns."""
    shapes, table = read_drawn(entry.line, "line", (LINE,), entry.layer, entry.crs, reporter)

    def texts(*names: str) -> list[str]:
        return table.texts(column) if (column := table.find(names)) else [""] * len(shapes)

    speeds = [entry.speed] * len(shapes) if entry.speed else _speeds(table)
    columns = zip(shapes, texts("name"), texts("highway"), texts("oneway"), speeds, strict=True)
    for row, (shape, name, highway, oneway, kmh) in enumerate(columns):
        name, highway = entry.name or name, entry.highway or highway.lower() or "road"
        place = table.place(row) if len(shapes) > 1 else table.source
        if table.source == "`line`" and len(shapes) == 1:
            place = f"The link '{name}'" if name else "The link"
        if highway not in CLASSES:
            raise InputError(
                f"{place}: 'highway' is \"{highway}\".{suggestion(highway, CLASSES)} Use one of "
                f"{listing(CLASSES, 30)}."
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
                entry.tolerance or _JOINS_WITHIN_METRES,
                bool(entry.dead_end),
            )


def _speeds(table: Table) -> list[float | None]:
    """Return each feature's km/h, from the first column of speeds in which it has a value."""
    found: list[float | None] = [None] * len(table.cells)
    for name in ("kmh", "mph", "maxspeed", "speed"):
        column = table.find([name])
        for row, text in enumerate(table.texts(column) if column else []):
            if text and found[row] is None:
                speed = parse_maxspeed(text) if name == "maxspeed" else _plain_speed(text, name)
                if speed is None:
                    raise InputError(
                        f"{table.place(row)}: '{column}' is \"{text}\". Give a speed above 0."
                    )
                found[row] = speed
    return found


def _plain_speed(text: str, name: str) -> float | None:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return parse_maxspeed(text)
    return value * (MILE if name == "mph" else 1) if 0 < value < np.inf else None
