"""Cut segments where an edit starts or ends, and find segments and points on other streets."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo.network.geography import coordinate_keys
from nodegeo.network.lanes import LANE_COLUMNS
from nodegeo.network.links import split_segments
from nodegeo.network.model import Segments, Spans, Streets

# No cut is made this near a node, so the same shape cuts nothing a second time.
_AT_NODE_METRES = 0.02


def insert_nodes(streets: Streets, segment: Ints, position: Floats) -> tuple[Streets, Ints]:
    """Return the streets with a node at each position along a segment, and those nodes."""
    segments, spans = streets.segments, streets.spans
    parts = split_segments(streets, segment, _round_to_nodes(streets, segment, position))
    parent, share = parts.segment, parts.end - parts.start
    is_cut = parts.start > 0
    places = np.pad(streets.places, ((0, parts.size - len(streets.places)), (0, 0)))
    places[parts.tail[is_cut]] = streets.along(parent[is_cut], parts.start[is_cut])
    cut = replace(
        streets,
        places=places,
        segments=Segments(
            parts.tail,
            parts.head,
            segments.way[parent],
            segments.metres[parent] * share,
            segments.access[parent],
            segments.seconds[parent] * share[:, None],
        ),
        cuts=Spans(spans.whole[parent], parts.whole_start, parts.whole_end),
        edited_tolls=None if streets.edited_tolls is None else streets.edited_tolls[parent],
        edited_lanes=None if streets.edited_lanes is None else streets.edited_lanes[parent],
        access_history=tuple(access[parent] for access in streets.access_history),
    )
    return cut, parts.zone_node


def isolate_stretches(
    streets: Streets, segment: Ints, start: Floats, end: Floats
) -> tuple[Streets, Ints, Ints]:
    """Cut out stretches. Return the streets, the stretches' segments, and the stretch of each."""
    cut, _ = insert_nodes(streets, np.tile(segment, 2), np.append(start, end))
    spans = streets.spans
    limits = [_round_to_nodes(streets, segment, position) for position in (start, end)]
    on_whole = [spans.position_on_whole(segment, position) for position in limits]
    first, last = (_search_spans(cut.spans, spans.whole[segment], at, "left") for at in on_whole)
    stretch = np.repeat(np.arange(len(segment)), last - first)
    within = np.arange(len(stretch)) - np.searchsorted(stretch, stretch)
    cut_segment, once = np.unique(first[stretch] + within, return_index=True)
    return cut, cut_segment, stretch[once]


def relocate_points(
    streets: Streets, segment: Ints, position: Floats, other: Streets
) -> tuple[Ints, Floats]:
    """Return the segment (or -1) and position on `other` of points that are given on `streets`."""
    whole, along = streets.spans.whole[segment], streets.spans.position_on_whole(segment, position)
    twins, flipped = match_segments(streets.uncut(), other.uncut())
    twin, along, spans = twins[whole], np.where(flipped[whole], 1 - along, along), other.spans
    other_segment = _search_spans(spans, twin, along, "right") - 1
    position = (along - spans.start[other_segment]) / (spans.end - spans.start)[other_segment]
    return np.where((segment >= 0) & (twin >= 0), other_segment, -1), position.clip(0, 1)


def _search_spans(spans: Spans, whole: Ints, along: Floats, side: Literal["left", "right"]) -> Ints:
    # `searchsorted` takes one key, and complex numbers order by real part and then by imaginary.
    return np.searchsorted(spans.whole + 1j * spans.start, whole + 1j * along, side)


def _round_to_nodes(streets: Streets, segment: Ints, position: Floats) -> Floats:
    node = np.rint(position)
    is_at_node = np.abs(position - node) * streets.segments.metres[segment] < _AT_NODE_METRES
    return np.where(is_at_node, node, position)


def match_segments(streets: Streets, other: Streets) -> tuple[Ints, Mask]:
    """Return each segment's twin in `other`, or -1, and whether the twin points the other way.

    Twins have their ends in the same places. Parallel ones pair off in their order.
    """
    ends, other_ends = streets.segments.ends, other.segments.ends
    size = ends.max(initial=-1) + 1
    if np.array_equal(ends, other_ends) and np.array_equal(
        streets.places[:size], other.places[:size]
    ):  # as after any edit but a new link
        return np.arange(len(ends)), np.zeros(len(ends), dtype=bool)
    keys, other_keys = _key_by_ends(streets), _key_by_ends(other)
    paired = keys.merge(other_keys.reset_index(), how="left", on=["low", "high", "repeat"])
    twin = paired["index"].fillna(-1).to_numpy(dtype=np.int64)
    flipped = keys["falls"].to_numpy() != other_keys["falls"].to_numpy()[twin]
    return twin, flipped & (twin >= 0)


def find_changed_segments(streets: Streets, other: Streets) -> tuple[Ints, Ints, Ints]:
    """Return the open segments that `other` lacks, its new ones, and its changed ones."""
    twin, flipped = match_segments(other, streets)
    kept = (twin >= 0) & streets.is_open[twin]
    gone = np.setdiff1d(np.flatnonzero(streets.is_open), twin[kept & other.is_open])
    before, after = map(_stack_qualities, (streets, other))
    before = np.where(flipped[:, None, None], before[twin, :, ::-1], before[twin])
    differs = ~np.isclose(before, after, rtol=1e-6).all(axis=(1, 2))
    new, changed = (np.flatnonzero(mask & other.is_open) for mask in (~kept, kept & differs))
    return gone, new, changed


def _stack_qualities(streets: Streets) -> Floats:
    """Return the access, time, toll, lanes and capacity by segment, and then by direction."""
    access, seconds = streets.segments.access, streets.segments.seconds
    stated = streets.ways.reindex(columns=list(LANE_COLUMNS[:4])).fillna(0).to_numpy(dtype=float)
    lanes, capacity = np.hsplit(stated[streets.segments.way] * np.tile(access > 0, 2), 2)
    return np.stack([access, seconds * (access > 0), streets.tolls(1), lanes, capacity], 1)


def _key_by_ends(streets: Streets) -> pd.DataFrame:
    tail, head = coordinate_keys(streets.places)[streets.segments.ends].T
    keys = pd.DataFrame({"low": np.minimum(tail, head), "high": np.maximum(tail, head)})
    return keys.assign(repeat=keys.groupby(["low", "high"]).cumcount(), falls=tail > head)
