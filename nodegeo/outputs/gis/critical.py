"""The layers of the critical links: what their fields mean, and their styles."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from nodegeo.outputs.gis import qml, rules
from nodegeo.outputs.gis.qml import Rule, Style

CRITICAL_LAYERS = {
    "critical_links": "What closing each stretch of road would do, if everyone keeps their job.",
    "loaded_streets": "The streets that carry commuters on empty roads, with nothing closed.",
}
CRITICAL_FIELDS = {
    "rank": "its place by commuters cut off, and then by hours lost",
    "name": "the road's name, or else its route number or its kind",
    "from_street": "the street nearest to its western end",
    "to_street": "the street nearest to its eastern end",
    "near": "the zone that it is in, or nearest to",
    "cut_off": "commuters who could not reach their job",
    "hours_lost": "hours added to one trip to work, summed over those who still arrive",
    "load": "commuters who use any of it on empty roads, both ways",
    "detour_minutes": "mean minutes added for those who go another way, on empty roads",
    "detour_km": "mean km added for them; a slower way can be shorter",
    "detour_via": "the other road that gains the most of their travel",
    "beside_rank": "rank of a worse stretch of the same road close by; empty if this is the worst",
    "ref": "its route number",
    "highway": "its OpenStreetMap class",
    "metres": "its length, with two carriageways as one, metres",
    "divided": "whether it has two carriageways",
    "bridge": "whether any of it is a bridge",
    "tunnel": "whether any of it is a tunnel",
    "zones_moved": "zones that it strands, and that are joined to another of their own streets",
    "hours_lost_free_flow": "hours lost on empty roads",
    "with_traffic": "whether hours_lost is with traffic, and counts the delay to all commuters",
    "vehicle_hours_lost": "hours added for all vehicles in the period; trips cut off lower it",
    "lon": "longitude of its middle, degrees",
    "lat": "latitude of its middle, degrees",
    "ways": "OpenStreetMap ids of the ways that it is on, wholly or in part",
}
#: For cutting off, and then for each class of hours from the least.
COLOURS = ("#54117a", "#9fb4c7", "#f6c453", "#ee8a3c", "#d6452b", "#8f0f1d")
_WIDTHS = (0.35, 0.5, 0.8, 1.2, 1.7)


def choose_hour_limits(links: pd.DataFrame) -> list[float]:
    """Return the four limits between the classes of hours lost."""
    return rules.choose_change_limits(rules.select_finite(links, "hours_lost"))


def style_critical_links(links: pd.DataFrame, _: Mapping[str, Any]) -> list[Style]:
    """Return lines by the commuters cut off or else the hours lost; and by the hours alone."""
    bands = [rules.Band(*ends) for ends in pairwise([None, *choose_hour_limits(links), None])]
    hours = [
        Rule(
            band.label(rules.select_finite(links, "hours_lost")), band.express('"hours_lost"'), line
        )
        for band, line in zip(bands, map(qml.make_line, COLOURS[1:], _WIDTHS), strict=True)
    ][::-1]
    counts = rules.select_finite(links, "cut_off")
    cuts = [
        Rule(
            band.label(counts[counts > 0]),
            band.express('"cut_off"'),
            qml.make_line(COLOURS[0], width),
        )
        for band, width in zip(
            rules.choose_size_bands(counts[counts > 0], None, 3)[::-1],
            (2.2, 1.3, 0.7),
            strict=False,
        )
    ]
    both = [Rule("Hours lost, where nobody is cut off", '"cut_off" = 0', children=hours)]
    if counts.any():
        both.insert(0, Rule("Commuters cut off", '"cut_off" > 0', children=cuts))
    return [
        Style("Commuters cut off, or hours lost", both, '-"rank"'),
        Style("Hours lost", [Rule("Hours lost", children=hours)], '"hours_lost"'),
    ]


def style_loaded_streets(*_: object) -> list[Style]:
    """Return thin grey lines, to lie behind the closures."""
    return [Style("Streets", [Rule("carries commuters", "", qml.make_line("#c4c8cc", 0.2))])]
