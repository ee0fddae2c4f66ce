"""Close, slow, toll or turn the streets that were picked. Each edit returns new streets."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.text import counted, listing
from nodegeo.network.access import Access
from nodegeo.network.cutting import isolated
from nodegeo.network.model import Streets
from nodegeo.network.selection import Selection

TWO_WAY, REVERSED = "two-way", "reversed"


class Edited(NamedTuple):
    """The streets after an edit, the segments that it changed, and anything more to report."""

    streets: Streets
    segment: Ints
    remark: str = ""


def close(picked: Selection) -> Edited:
    """Close the picked directions."""
    streets, segment, stretch = _isolated(picked)
    access = streets.segments.access.copy()
    access[segment] *= ~picked.sides[stretch]
    return _with_segments(streets, access=access)


def change_speed(picked: Selection, kmh: float | None, factor: float | None) -> Edited:
    """Set the speed, or multiply it."""
    streets, segment, stretch = _isolated(picked)
    seconds = streets.segments.seconds.copy()
    before = seconds[segment]
    after = streets.segments.metres[segment, None] * 3.6 / kmh if kmh else before / (factor or 1)
    seconds[segment] = np.where(picked.sides[stretch] & _differs(before, after), after, before)
    return _with_segments(streets, seconds=seconds)


def change_direction(picked: Selection, make: str) -> Edited:
    """Make streets two-way, reverse the one-way ones, or make them one-way towards a heading."""
    streets, segment, stretch = _isolated(picked)
    access, seconds = streets.segments.access.copy(), streets.segments.seconds.copy()
    before, times = access[segment], seconds[segment]
    was_open = before > Access.CLOSED
    if make == TWO_WAY:
        wanted = np.ones_like(was_open)
    else:
        wanted = was_open[:, ::-1] if make == REVERSED else picked.heading(make)[stretch]
    # A street that does not run that way at all, or the link through a gate, stays as it is.
    wanted = np.where(wanted.any(axis=1, keepdims=True), wanted, was_open)
    access[segment] = np.where(was_open, before, before[:, ::-1]) * wanted
    seconds[segment] = np.where(wanted & ~was_open, times[:, ::-1], times)
    return _with_segments(streets, access=access, seconds=seconds)


def set_toll(
    picked: Selection, per_km: float | None, charge: float | None, toll_per_km: float
) -> Edited:
    """Set the charge at crossings, or else the road's own toll: per km, or from end to end."""
    (streets, segment, stretch), remark = _isolated(picked), ""
    if charge is None:
        rate = np.full(len(segment), per_km)
    elif picked.is_crossing:
        km = np.bincount(stretch, streets.segments.metres[segment])[stretch] / 1000
        rate = np.divide(charge, km, out=np.zeros_like(km), where=km > 0)
    else:
        length = _end_to_end_km(picked)
        rate = np.full(len(segment), charge / length if length else 0.0)
        remark = f"The charge is spread over the {length:,.2f} km from end to end."
    tolls = streets.edited_tolls
    tolls = no_tolls(len(streets.segments.way)) if tolls is None else tolls.copy()
    own = tolls[:, :, int(picked.is_crossing)]
    own[segment] = np.where(picked.sides[stretch], rate[:, None], own[segment])
    after = replace(streets, edited_tolls=tolls)
    changed = _differs(streets.tolls(toll_per_km), after.tolls(toll_per_km))
    changed &= streets.segments.access > Access.CLOSED
    return Edited(after, np.flatnonzero(changed.any(axis=1)), remark)


def no_tolls(segments: int) -> Floats:
    """Return the `edited_tolls` of segments whose tolls are as they are tagged."""
    return np.full((segments, 2, 2), [np.nan, 0.0])


def remembered(streets: Streets) -> Streets:
    """Note what is open now, for the rule on private roads. Do so before and after editing."""
    access, history = streets.segments.access, streets.access_history
    if history and (access <= history[-1]).all():
        return streets
    return replace(streets, access_history=(*history, np.max([access, *history[-1:]], axis=0)))


def describe(streets: Streets, segment: Ints, *, crossings: bool = False) -> str:
    """Say how much street these segments are, and what it is called, the longest first."""
    way, metres = streets.segments.way[segment], streets.segments.metres[segment]
    ways = streets.ways.iloc[way]
    names = ways["name"].where(ways["name"] != "", ways["ref"])
    names = names.where(names != "", "unnamed " + ways["highway"])
    longest = ways.assign(metres=metres).groupby(names.to_numpy())["metres"].sum()
    extent = (
        f"{counted(len(segment), 'place')} on" if crossings else f"{metres.sum() / 1000:,.2f} km of"
    )
    return (
        f"{extent} {counted(len(np.unique(way)), 'way')} "
        f"({listing(longest.sort_values(ascending=False, kind='stable').index, 5)})"
    )


def outline(streets: Streets, segment: Ints) -> shapely.Geometry:
    """Return these segments as one shape."""
    chosen = np.zeros(len(streets.segments.way), dtype=bool)
    chosen[segment] = True
    lines, _ = streets.lines(chosen & (streets.segments.metres > 0))
    return shapely.MultiLineString(list(lines))


def _isolated(picked: Selection) -> tuple[Streets, Ints, Ints]:
    return isolated(picked.streets, picked.segment, picked.start, picked.end)


def _differs(before: Floats, after: Floats) -> Mask:
    """A figure that is set to what it was must keep its last digit too."""
    return ~np.isclose(before, after, rtol=1e-9, atol=0)


def _with_segments(streets: Streets, **columns: np.ndarray) -> Edited:
    before, after = streets.segments, streets.segments._replace(**columns)
    differs = (before.access != after.access) | (before.seconds != after.seconds)
    changed = differs & (np.maximum(before.access, after.access) > Access.CLOSED)
    return Edited(replace(streets, segments=after), np.flatnonzero(changed.any(axis=1)))


def _end_to_end_km(picked: Selection) -> float:
    """Return the length of a road: of all its directions, halved if they lead there and back."""
    ends, used = picked.ends(), picked.sides & (picked.streets.segments.access[picked.segment] > 0)
    km = float(used.sum(axis=1) @ picked.km)
    gained = np.hypot(*(used @ [1, -1]) @ (ends[:, 1] - ends[:, 0]))
    extent = np.hypot(*np.ptp(ends.reshape(-1, 2), axis=0))
    return km if gained > min(extent, km * 1000) / 2 else km / 2
