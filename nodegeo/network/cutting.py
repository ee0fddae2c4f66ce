"""Cut segments where an edit starts or ends, and find a place again after any cutting."""

from dataclasses import replace

import numpy as np

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.network.alignment import align
from nodegeo.network.links import cut_streets
from nodegeo.network.model import Segments, Spans, Streets

# No cut is made this near a node, so the same shape cuts nothing a second time.
_AT_NODE_METRES = 0.02


def cut_at(streets: Streets, segment: Ints, position: Floats) -> tuple[Streets, Ints]:
    """Return the streets with a node at each position along a segment, and those nodes."""
    segments, spans = streets.segments, streets.spans
    parts = cut_streets(streets, segment, _rounded(streets, segment, position))
    own, share = parts.segment, parts.end - parts.start
    is_cut = parts.start > 0
    places = np.pad(streets.places, ((0, parts.size - len(streets.places)), (0, 0)))
    places[parts.tail[is_cut]] = streets.along(own[is_cut], parts.start[is_cut])
    cut = replace(
        streets,
        places=places,
        segments=Segments(
            parts.tail,
            parts.head,
            segments.way[own],
            segments.metres[own] * share,
            segments.access[own],
            segments.seconds[own] * share[:, None],
        ),
        cuts=Spans(spans.whole[own], parts.whole_start, parts.whole_end),
        edited_tolls=None if streets.edited_tolls is None else streets.edited_tolls[own],
        access_history=tuple(access[own] for access in streets.access_history),
    )
    return cut, parts.zone_node


def isolated(
    streets: Streets, segment: Ints, start: Floats, end: Floats
) -> tuple[Streets, Ints, Ints]:
    """Cut out stretches. Return the streets, the stretches' segments, and which each is in."""
    cut, _ = cut_at(streets, np.tile(segment, 2), np.append(start, end))
    first, last = (
        streets.spans.place(segment, _rounded(streets, segment, each)) for each in (start, end)
    )
    starts = cut.spans.place(np.arange(len(cut.segments.way)), np.zeros(len(cut.segments.way)))
    first, last = np.searchsorted(starts, first), np.searchsorted(starts, last)
    stretch = np.repeat(np.arange(len(segment)), last - first)
    within = np.arange(len(stretch)) - np.searchsorted(stretch, stretch)
    found, once = np.unique(first[stretch] + within, return_index=True)
    return cut, found, stretch[once]


def relocated(
    streets: Streets, segment: Ints, position: Floats, other: Streets
) -> tuple[Ints, Floats]:
    """Return where places on some streets are on others; the segment is -1 if nowhere."""
    place = streets.spans.place(segment, position)
    twin, flipped = (own[place.real.astype(int)] for own in align(streets.uncut(), other.uncut()))
    along, spans = np.where(flipped, 1 - place.imag, place.imag), other.spans
    found = np.searchsorted(spans.whole + 1j * spans.start, twin + 1j * along, side="right") - 1
    position = (along - spans.start[found]) / (spans.end - spans.start)[found]
    return np.where((segment >= 0) & (twin >= 0), found, -1), position.clip(0, 1)


def _rounded(streets: Streets, segment: Ints, position: Floats) -> Floats:
    node = np.rint(position)
    is_at_node = np.abs(position - node) * streets.segments.metres[segment] < _AT_NODE_METRES
    return np.where(is_at_node, node, position)
