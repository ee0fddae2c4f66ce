"""The QGIS styles of the `counts` layer, and what it and its fields mean."""

from itertools import pairwise

from nodegeo.outputs.gis import qml
from nodegeo.outputs.gis.qml import LINE, Rule, Stroke, Style, Symbol
from nodegeo.outputs.gis.rules import BLUES, REDS

COUNT_LAYER = "Each count station, with an arrow for each direction counted, and the model's error."
COUNT_FIELDS = {
    "station": "the station's label",
    "road": "its road, as the file of counts has it",
    "counted": "vehicles counted in the period",
    "modelled": "vehicles modelled in the period",
    "error": "modelled less counted, vehicles",
    "error_share": "that error as a share of the count",
    "geh": "GEH statistic of the vehicles an hour; under 5 is a good fit",
    "road_class": "class of the matched street",
    "name": "the matched street's name",
    "ref": "its route number",
    "ways": "ids of the matched ways",
    "distance": "distance to the matched street, metres",
    "doubt": "why the match may be wrong",
    "reason": "why the station has no street",
    "held_out": "whether it was kept out of the calibration, to test it",
}

_ERROR_LIMITS = (0.25, 0.5)
_NEAR, _NO_STREET, _DOUBTFUL, _SURE = "#e9e6dc", "#111111", "#e66101", "#1b7f5c"
_INK = "#40464d"


def style_counts() -> list[Style]:
    """Return the stations by their error, and by how sure their match is."""
    share, near = '"error_share"', _ERROR_LIMITS[0]
    by_error = [_make_rule(f"within {near:.0%}", f"abs({share}) < {near}", _NEAR)]
    for number, (low, high) in enumerate(pairwise([*_ERROR_LIMITS, None])):
        size = f"{low:.0%} or more" if high is None else f"{low:.0%} to {high:.0%}"
        more, fewer = (
            f"{value} >= {low}" + (f" AND {value} < {high}" if high else "")
            for value in (share, f"-{share}")
        )
        by_error.insert(0, _make_rule(f"too many by {size}", more, REDS[2 * number + 1]))
        by_error.append(_make_rule(f"too few by {size}", fewer, BLUES[2 * number + 1]))
    has_street, has_doubt = '"modelled" IS NOT NULL', """coalesce("doubt", '') <> ''"""
    by_match = [
        _make_rule("matched", f"{has_street} AND NOT ({has_doubt})", _SURE),
        _make_rule("may be the wrong street", f"{has_street} AND {has_doubt}", _DOUBTFUL),
    ]
    lost = _make_rule("no street", '"modelled" IS NULL', _NO_STREET)
    return [
        Style(title, [Rule(title, children=[*rules, lost])], order)
        for title, rules, order in (
            ("Modelled against counted vehicles", by_error, '-"counted"'),
            ("Matches to streets", by_match, has_doubt),
        )
    ]


def _make_rule(label: str, condition: str, colour: str) -> Rule:
    """The arrows are metres long, so a square stands for them on a map of the city."""
    placement = {"SymbolType": "Marker", "geometryModifier": "start_point($geometry)"}
    square = Stroke("GeometryGenerator", placement, qml.make_square(qml.POINT, colour, 2.6))
    return Rule(label, condition, Symbol(LINE, (*qml.make_line(_INK, 0.3).strokes, square)))
