"""Read the text files in which test networks for traffic assignment are published (TNTP).

A file has `<KEY> value` lines, comments after `~`, and then links or trips. Published files differ
in their headings, semicolons and spacing, so values are taken by their order alone.
"""

import re
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount
from nodegeo.errors import InputError
from nodegeo.inputs.files import expand_home, read_text

_LINK_COLUMNS = ("from_node", "to_node", "capacity", "length", "free_flow_time", "alpha", "beta")
_TOLL_COLUMN = 8
_LINK_FORM = (
    "A link is: from node, to node, capacity, length, free-flow time, B, power, and optionally "
    "speed and toll, none of them negative."
)
_TRIP_FORM = "Trips are a line such as 'Origin 1', then pairs such as '2 : 150.5;', none negative."
_METADATA = re.compile(r"\s*<([^>]*)>([^~;]*)")
# Published totals are rounded, some to six digits.
_TOTAL_TOLERANCE = 1e-4


class _File(NamedTuple):
    name: str
    #: The line number and value of each key.
    metadata: dict[str, tuple[int, str]]
    #: The last comment above the data that names the columns.
    heading: str
    #: The lines of data by their number, without comments or semicolons.
    lines: dict[int, str]

    def stated(self, key: str, default: float) -> float:
        """Return the number that the metadata gives for a key."""
        line, value = self.metadata.get(key, (0, ""))
        if not value:
            return default
        try:
            return float(value)
        except ValueError:
            raise InputError(
                f"{self.name}, line {line}: <{key}> is '{value}'. Give a plain number."
            ) from None

    def fault(self, line: int, form: str) -> InputError:
        """Return the error for a line of data that is not in the form described."""
        shown = " ".join(self.lines[line].split())[:80]
        return InputError(f"{self.name}, line {line}: '{shown}' cannot be read. {form}")

    def numbers(self, words: list[str], lines: Ints, form: str) -> Floats:
        """Turn words into numbers that are not negative. `lines` has the line of each."""
        try:
            values = np.array(words, dtype=float)
        except ValueError:
            values = np.asarray(pd.to_numeric(words, errors="coerce"), dtype=float)
        if not (valid := values >= 0).all():
            raise self.fault(lines[valid.argmin()], form)
        return values

    def nodes(self, values: Floats, lines: Ints, form: str) -> Ints:
        """Return numbers as node ids, which must be whole."""
        if not (valid := (values == values.round()) & (values < 2**53)).all():
            raise self.fault(lines[valid.argmin()], f"Nodes are whole numbers. {form}")
        return values.astype(np.int64)


def read_tntp_links(
    path: str | PathLike[str],
    toll_weight: float | None = None,
    distance_weight: float | None = None,
    *,
    reporter: Reporter | None = None,
) -> tuple[pd.DataFrame, list[int]]:
    """Read a TNTP network.

    Parameters
    ----------
    path : str or path
        The file, usually named `*_net.tntp`.
    toll_weight, distance_weight : float, optional
        The time that a unit of toll, and of length, is worth. By default the file's
        `<TOLL FACTOR>` and `<DISTANCE FACTOR>`, or 0 if it has none.
    reporter : Reporter, optional
        Takes the warning that the file has not as many links as it states.

    Returns
    -------
    links : DataFrame
        A row for each link, in the file's order and units: `from_node`, `to_node`, `capacity`,
        `length`, `free_flow_time`, `alpha`, `beta`, `toll` and `fixed_cost`.
    no_through : list of int
        The nodes below `<FIRST THRU NODE>`, where a path may only start or end.
    """
    reporter = reporter or Reporter()
    file = _read_file(expand_home(path), reporter)
    if not file.lines:
        raise InputError(f"{file.name} has no links. Give a TNTP network, such as a *_net.tntp.")
    width = len(_LINK_COLUMNS)
    # Some networks have a column of their own where the toll would be.
    has_tolls = not file.heading or "toll" in file.heading
    words: list[str] = []
    for line, text in file.lines.items():
        row = text.split()
        if len(row) < width or ":" in text:
            raise file.fault(line, _LINK_FORM)
        words += row[:width]
        words.append(row[_TOLL_COLUMN] if has_tolls and len(row) > _TOLL_COLUMN else "0")
    lines = np.array(list(file.lines))
    values = file.numbers(words, lines.repeat(width + 1), _LINK_FORM)
    links = pd.DataFrame(values.reshape(len(lines), -1), columns=[*_LINK_COLUMNS, "toll"])
    for end in ("from_node", "to_node"):
        links[end] = file.nodes(links[end].to_numpy(), lines, _LINK_FORM)

    if toll_weight is None:
        toll_weight = file.stated("TOLL FACTOR", 0)
    if distance_weight is None:
        distance_weight = file.stated("DISTANCE FACTOR", 0)
    links["fixed_cost"] = toll_weight * links["toll"] + distance_weight * links["length"]
    if (stated := file.stated("NUMBER OF LINKS", len(links))) != len(links):
        reporter.warn(
            f"{file.name} states {amount(stated)} links, but has {len(links):,}, which were all "
            "read. Check that the file is whole."
        )
    nodes = np.union1d(links["from_node"], links["to_node"])
    return links, nodes[nodes < file.stated("FIRST THRU NODE", 0)].tolist()


def read_tntp_trips(path: str | PathLike[str], *, reporter: Reporter | None = None) -> pd.DataFrame:
    """Read a TNTP trip table.

    Parameters
    ----------
    path : str or path
        The file, usually named `*_trips.tntp`.
    reporter : Reporter, optional
        Takes the warning that the trips do not add up to the total that the file states.

    Returns
    -------
    DataFrame
        `origin`, `destination` and `flow`, for each pair that has trips, in the file's order.
    """
    reporter = reporter or Reporter()
    file = _read_file(expand_home(path), reporter)
    words: list[str] = []
    origins, sizes, origin = [], [], None
    for line, text in file.lines.items():
        row = text.replace(":", " ").split()
        if row and row[0].casefold() == "origin" and len(row) > 1:
            origin, row = row[1], row[2:]
        if origin is None or len(row) % 2 or text.count(":") < len(row) // 2:
            raise file.fault(line, _TRIP_FORM)
        words += row
        origins.append(origin)
        sizes.append(len(row) // 2)
    if not origins:
        raise InputError(f"{file.name} has no trips. {_TRIP_FORM}")
    lines = np.array(list(file.lines))
    starts = file.nodes(file.numbers(origins, lines, _TRIP_FORM), lines, _TRIP_FORM)
    lines = lines.repeat(sizes)
    ends, flow = file.numbers(words, lines.repeat(2), _TRIP_FORM).reshape(-1, 2).T
    trips = pd.DataFrame(
        {
            "origin": starts.repeat(sizes),
            "destination": file.nodes(ends, lines, _TRIP_FORM),
            "flow": flow,
        }
    )
    stated = file.stated("TOTAL OD FLOW", flow.sum())
    if abs(stated - flow.sum()) > _TOTAL_TOLERANCE * stated:
        reporter.warn(
            f"{file.name} states {amount(stated)} trips, but has {amount(flow.sum())}, which were "
            "all read. Check that the file is whole."
        )
    return trips[flow > 0].reset_index(drop=True)


def _read_file(path: Path, reporter: Reporter) -> _File:
    metadata: dict[str, tuple[int, str]] = {}
    heading, lines = "", {}
    for line, text in enumerate(read_text(path, None, reporter).splitlines(), start=1):
        data, _, comment = text.replace(";", " ").partition("~")
        if key := _METADATA.match(data):
            metadata[" ".join(key[1].upper().split())] = (line, key[2].strip())
        elif data.strip():
            lines[line] = data
        if not lines and "capacity" in comment.casefold() and "power" in comment.casefold():
            heading = comment.casefold()
    return _File(path.name, metadata, heading, lines)
