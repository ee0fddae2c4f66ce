"""Read which way each line may be travelled, from the codes that GIS programs use."""

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.tables.table import Table
from nodegeo.network.lines.keys import CLOSED, ONEWAY, LineKeys
from nodegeo.network.lines.tags import Variants, tag_key, values_of

_USUAL = {
    "both": (
        *("0", "no", "n", "false", "b", "both", "twoway", "2way", "bothways", "bothdirections"),
        *("bidirectional", "alternating"),
    ),
    "forward": (
        *("1", "+1", "yes", "y", "true", "f", "ft", "ab", "forward", "oneway", "1way", "fromto"),
        "indirection",
    ),
    "backward": ("-1", "t", "tf", "ba", "backward", "reverse", "tofrom", "inoppositedirection"),
    CLOSED: (CLOSED, "reversible"),
}
_CODES = {code: direction for direction, codes in _USUAL.items() for code in codes}


def direction_column(table: Table, keys: LineKeys) -> str | None:
    """Return the column of directions, if there is one."""
    if keys.direction is not None:
        return table.column([keys.direction], "direction")
    column = next((str(name) for name in table.cells if tag_key(name) == "oneway"), None)
    if column is None and keys.directions:
        raise InputError(
            f"{table.source} has no column 'oneway' for `directions` to translate. Set `direction` "
            f"in [network] to one of its columns: {listing(table.cells.columns, 30)}."
        )
    return column


def read_directions(
    table: Table, features: list[Variants], is_osm: list[bool], keys: LineKeys, reporter: Reporter
) -> list[str | None]:
    """Return a key of `ONEWAY` for each street, or None where nothing is said."""
    column = direction_column(table, keys)
    cells = table.cells[column].tolist() if column else [None] * len(features)
    texts = [
        ";".join(values_of(cell)) or ("" if keys.direction else variants[0].get("oneway", ""))
        if variants
        else ""
        for cell, variants in zip(cells, features, strict=True)
    ]
    code_of = {text: _code(text) for text in set(texts)}
    own = {_code(text): direction for text, direction in (keys.directions or {}).items()}
    codes = _codes_for(set(code_of.values()), table.find(["fclass"]) is not None) | own
    directions = [codes.get(code_of[text]) for text in texts]

    column = column or "oneway"
    unknown = [row for row, text in enumerate(texts) if text and directions[row] is None]
    # OSM has its slips, which reading an extract passes over too.
    if faults := [row for row in unknown if keys.direction or not is_osm[row]]:
        text = texts[faults[0]]
        raise InputError(
            f"{table.place(faults[0])}: '{column}' is \"{text}\", which is no clear direction. Say "
            f"what each of {listing(sorted({texts[row] for row in faults}))} means in [network], "
            f'as in directions = {{ "{text}" = "forward" }}. Use "forward" (as drawn), "backward", '
            '"both" or "closed".'
        )
    if unknown:
        reporter.warn(
            f"{table.place(unknown[0])}: '{column}' is \"{texts[unknown[0]]}\". It was taken as "
            f"empty, on {counted(len(unknown), 'line')} with such codes. Set `directions` for them."
        )
    if "n" not in own and codes["n"] == CLOSED and (shut := sum(code_of[t] == "n" for t in texts)):
        reporter.warn(
            f"{table.source}: '{column}' is \"N\" on {counted(shut, 'line')}, taken as closed in "
            'both directions. If it means "not one-way", set directions = { N = "both" }.'
        )
    return directions


def with_direction(variants: Variants, direction: str | None) -> Variants:
    """Return a feature's tags with `oneway` as OSM would have it."""
    for tags in variants:
        if direction is None:
            tags.pop("oneway", None)
        else:
            tags["oneway"] = ONEWAY[direction]
    return variants


def _code(text: str) -> str:
    code = "".join(text.casefold().replace("\u2212", "-").split()).removesuffix(".0")
    return code[:1] + code[1:].replace("-", "").replace("_", "")


def _codes_for(present: set[str], is_geofabrik: bool) -> dict[str, str]:
    """Settle the letters that have two meanings by the codes that they stand among."""
    codes = dict(_CODES)
    if present & {"ft", "tf", "f", "t", "b"} and not present & {"y", "yes"}:
        codes["n"] = CLOSED  # Esri's "neither"
    if "b" not in present and not is_geofabrik:
        del codes["f"], codes["t"]  # they may as well be false and true
    return codes
