"""Close, slow, toll or turn the streets that were picked. Each edit returns new streets."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from nodegeo.arrays import Floats, Ints
from nodegeo.errors import counted, listing
from nodegeo.network.access import Access
from nodegeo.network.model import Streets
from nodegeo.network.selection import Selection

TWO_WAY, REVERSED = "two-way", "reversed"


class Edited(NamedTuple):
    """The streets after an edit, the segments that it changed, and anything more to report."""

    streets: Streets
    segment: Ints
    remark: str = ""


def close(picked: Selection) -> Edited:
    """Close the picked directions, even of a segment that is only partly picked."""
    access = np.where(picked.marked(), Access.CLOSED, picked.streets.segments.access)
    return _with_segments(picked.streets, access=access)


def change_speed(picked: Selection, kmh: float | None, factor: float | None) -> Edited:
    """Set the speed, or multiply it, over the picked share of each segment."""
    segments = picked.streets.segments
    before = segments.seconds[picked.segment]
    after = segments.metres[picked.segment, None] * 3.6 / kmh if kmh else before / (factor or 1)
    seconds = segments.seconds.copy()
    seconds[picked.segment] = _blended(before, after, picked)
    return _with_segments(picked.streets, seconds=seconds)


def change_direction(picked: Selection, make: str) -> Edited:
    """Make streets two-way, reverse the one-way ones, or make them one-way towards a heading."""
    segments = picked.streets.segments
    access, seconds = segments.access.copy(), segments.seconds.copy()
    before, times = access[picked.segment], seconds[picked.segment]
    was_open = before > Access.CLOSED
    if make == TWO_WAY:
        wanted = np.ones_like(was_open)
    else:
        wanted = was_open[:, ::-1] if make == REVERSED else picked.heading(make)
    # A street that does not run that way at all, or the link through a gate, stays as it is.
    wanted = np.where(wanted.any(axis=1, keepdims=True), wanted, was_open)
    access[picked.segment] = np.where(was_open, before, before[:, ::-1]) * wanted
    seconds[picked.segment] = np.where(wanted & ~was_open, times[:, ::-1], times)
    return _with_segments(picked.streets, access=access, seconds=seconds)


def set_toll(
    picked: Selection, per_km: float | None, charge: float | None, toll_per_km: float
) -> Edited:
    """Replace any toll by one per km, or by a charge for each crossing or for the whole road."""
    streets, remark = picked.streets, ""
    km = streets.segments.metres[picked.segment, None] / 1000
    if charge is None:
        rate = np.full_like(km, per_km)
    elif picked.is_crossing:
        rate = np.divide(charge, km * picked.share[:, None], out=np.zeros_like(km), where=km > 0)
    else:
        length = _end_to_end_km(picked)
        rate = np.full_like(km, charge / length if length else 0.0)
        remark = f"The charge is spread over the {length:,.2f} km from end to end."
    before = streets.tolls(toll_per_km)
    after = before.copy()
    after[picked.segment] = _blended(before[picked.segment], rate, picked)
    own = np.nan if streets.edited_tolls is None else streets.edited_tolls
    changed = (after != before) & (streets.segments.access > Access.CLOSED)
    return Edited(
        replace(streets, edited_tolls=np.where(picked.marked(), after, own)),
        np.flatnonzero(changed.any(axis=1)),
        remark,
    )


def with_history(before: Streets, after: Streets) -> Streets:
    """Note what had been open up to the end of a set of edits, for the rule on private roads."""
    history = before.access_history or (before.segments.access,)
    ever = np.pad(history[-1], ((0, len(after.segments.access) - len(history[-1])), (0, 0)))
    if (after.segments.access > ever).any():
        history = (*history, np.maximum(ever, after.segments.access))
    return replace(after, access_history=history)


def describe(streets: Streets, segment: Ints) -> str:
    """Say how much street these segments are, and what it is called, the longest first."""
    way, metres = streets.segments.way[segment], streets.segments.metres[segment]
    ways = streets.ways.iloc[way]
    names = ways["name"].where(ways["name"] != "", ways["ref"])
    names = names.where(names != "", "unnamed " + ways["highway"])
    longest = ways.assign(metres=metres).groupby(names.to_numpy())["metres"].sum()
    return (
        f"{metres.sum() / 1000:,.2f} km of {counted(len(np.unique(way)), 'way')} "
        f"({listing(longest.sort_values(ascending=False, kind='stable').index, 5)})"
    )


def outline(streets: Streets, segment: Ints) -> shapely.Geometry:
    """Return these segments as one shape."""
    chosen = np.zeros(len(streets.segments.way), dtype=bool)
    chosen[segment] = True
    lines, _ = streets.lines(chosen & (streets.segments.metres > 0))
    return shapely.MultiLineString(list(lines))


def _blended(before: Floats, after: Floats, picked: Selection) -> Floats:
    share = picked.share[:, None] * picked.sides
    # A speed that is set to what it was must leave the last digit as it was too.
    stays = np.isclose(before, after, rtol=1e-12, atol=0) | (share == 0)
    return np.where(stays, before, before * (1 - share) + after * share)


def _with_segments(streets: Streets, **columns: np.ndarray) -> Edited:
    before, after = streets.segments, streets.segments._replace(**columns)
    differs = (before.access != after.access) | (before.seconds != after.seconds)
    changed = differs & (np.maximum(before.access, after.access) > Access.CLOSED)
    return Edited(replace(streets, segments=after), np.flatnonzero(changed.any(axis=1)))


def _end_to_end_km(picked: Selection) -> float:
    """Return the length of a road: of all its directions, halved if they lead there and back."""
    segments, ends = picked.streets.segments, picked.ends()
    used = (picked.sides & (segments.access[picked.segment] > 0)) * picked.share[:, None]
    km = float(used.sum(axis=1) @ segments.metres[picked.segment]) / 1000
    gained = np.hypot(*(used @ [1, -1]) @ (ends[:, 1] - ends[:, 0]))
    extent = np.hypot(*np.ptp(ends.reshape(-1, 2), axis=0))
    return km if gained > min(extent, km * 1000) / 2 else km / 2
