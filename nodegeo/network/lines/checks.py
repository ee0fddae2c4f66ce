"""Look over the streets of a line layer for the faults that drawing and wrong units leave."""

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components

from nodegeo._utils.arrays import Floats, adjacency
from nodegeo._utils.progress import Reporter
from nodegeo.network.model import Streets

# Every network has a few scraps. It is broken if much lies outside its largest piece, or if a
# little does in many pieces.
_MUCH, _A_LITTLE, _MANY = 0.1, 0.02, 10
# Overpasses are a few in a hundred junctions, even where no bridge is marked.
_CROSSINGS_PER_JUNCTION, _FEW_CROSSINGS = 0.25, 3
_SAMPLE = 20_000
_USUAL_KMH = {"drive": (3, 160), "bike": (3, 35), "walk": (1, 10)}


def check_lines(streets: Streets, has_own_speeds: bool, reporter: Reporter) -> None:
    """Warn of pieces, of crossings with no junction, and of speeds that do not suit the mode."""
    _check_pieces(streets, reporter)
    _check_crossings(streets, reporter)
    if has_own_speeds:
        _check_pace(streets, reporter)


def _check_pieces(streets: Streets, reporter: Reporter) -> None:
    tail, head, _, metres, *_ = streets.segments
    graph = adjacency(*streets.directed(), len(streets.places))
    piece = connected_components(graph, connection="weak")[1][tail]
    shares = np.bincount(piece, metres) / metres.sum()
    count, largest = np.count_nonzero(shares), shares.max()
    if 1 - largest > (_A_LITTLE if count >= _MANY else _MUCH):
        second = tail[piece == np.argsort(shares)[-2]][0]
        reporter.warn(
            f'{streets.source}: the streets for mode = "{streets.mode}" fall into {count:,} pieces '
            f"with no way between them. The largest has {largest:.0%} of the length; the next is "
            f"at {_at(streets.places[second])}. If lines stop short of each other, raise "
            "`join_distance` in [network]; if streets are missing, draw them in."
        )
    _, strong = connected_components(graph, connection="strong")
    both_ways = np.bincount(strong[tail], metres * (strong[tail] == strong[head])).max()
    if (trapped := 1 - both_ways / metres.sum() / largest) > 2 * _MUCH:
        reporter.warn(
            f"{streets.source}: one-way streets leave {trapped:.0%} of the joined length with no "
            "way there and back. Check `direction` and `directions` in [network]: forward is the "
            "way that a line was drawn."
        )


def _check_crossings(streets: Streets, reporter: Reporter) -> None:
    ends = np.column_stack(streets.segments[:2])[streets.of_way("frontage")]
    segments = shapely.linestrings(streets.places[ends])
    step = len(segments) // _SAMPLE + 1
    own, other = shapely.STRtree(segments).query(segments[::step], "crosses")
    crossings = round(len(own) * step / 2)
    junctions = np.count_nonzero(np.bincount(np.concatenate(streets.segments[:2])) > 2)
    if crossings > max(_FEW_CROSSINGS, _CROSSINGS_PER_JUNCTION * junctions):
        spot = shapely.intersection(segments[own[0] * step], segments[other[0]])
        reporter.warn(
            f"{streets.source}: lines cross with no shared vertex at {'about ' * (step > 1)}"
            f"{crossings:,} places, such as {_at(shapely.get_coordinates(spot)[0])}, and meet at "
            f"{junctions:,} junctions. Such a crossing is taken as an overpass. If they are "
            'junctions, run "Split with lines" in QGIS, with this layer as both inputs.'
        )


def _check_pace(streets: Streets, reporter: Reporter) -> None:
    _, _, _, metres, access, seconds = streets.segments
    segment, side = np.nonzero((access > 0) & (seconds > 0) & ~streets.of_way("guessed")[:, None])
    if len(segment) == 0:
        return
    kmh = np.median(metres[segment] * 3.6 / seconds[segment, side])
    slowest, fastest = _USUAL_KMH[streets.mode]
    if not slowest <= kmh <= fastest:
        reporter.warn(
            f"{streets.source}: the speeds or times come to {kmh:,.1f} km/h on a typical street, "
            f'which is odd for mode = "{streets.mode}". Check `speed_unit` or `time_unit` in '
            "[network], and that the column is for this mode."
        )


def _at(place: Floats) -> str:
    return f"longitude {place[0]:.5f}, latitude {place[1]:.5f}"
