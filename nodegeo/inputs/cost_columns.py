"""Tell which columns of a long table are its two ends and its cost."""

import re
from dataclasses import replace

from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.flows import USUAL_ENDS
from nodegeo.inputs.ids import locate
from nodegeo.inputs.tables.headers import is_number
from nodegeo.inputs.tables.table import Table, folded

#: What r5py, r5r, QNEAT3 and ArcGIS call the cost that they minimised.
_SURE_COSTS = ("travel_time", "travel_time_p50", "total_cost", "Total_TravelTime", "Total_Time")
USUAL_COSTS = (*_SURE_COSTS, "cost", "time", "minutes", "duration", "distance")
#: With those of ArcGIS Pro, Cube, Emme, Visum and R's `melt`.
COST_ENDS = (
    (*USUAL_ENDS[0], "OriginName", "i", "p", "$ODPAIR:FROMZONENO", "FromZoneNo", "Var1"),
    (*USUAL_ENDS[1], "DestinationName", "j", "q", "ToZoneNo", "Var2"),
)
_NO_COST = re.compile(r"|.*(\bf?id|oid|objectid|name|rank)|shape .*|(origin|destination)id")
_A_TIME = re.compile(r"time|duration|minute|(?<![a-z])(mins?|secs?|tt|hours?)(?![a-z])")


def are_ids(table: Table, ends: list[str]) -> bool:
    """Tell whether these are columns of a square table, whose zones have such names as O and D."""
    rows, columns = table.cells.shape
    first = table.cells.iloc[:, 0]
    return rows < 2 * columns and set(ends) <= {str(cell).strip() for cell in first}


def with_arcgis_ids(table: Table, ends: list[str], zones: list[str], reporter: Reporter) -> Table:
    """Put the ids of "101 - 102" in place of ArcGIS's own numbers for the places that it loaded."""
    if list(map(folded, ends)) != ["originid", "destinationid"]:
        return table
    if (name := table.find(["Name"])) is None:
        if table.find(["DestinationRank"]) is None:
            return table
    elif (parts := table.cells[name].astype(str).str.split(" - ", expand=True)).shape[1] == 2:
        origins = list(parts[0].unique())
        if not zones or (locate(origins, zones, table.source, Quiet()) >= 0).any():
            named = {end: parts[side] for side, end in enumerate(ends)}
            return replace(table, cells=table.cells.assign(**named))
    reporter.warn(
        f"{table.source}: '{ends[0]}' and '{ends[1]}' were taken as the zones' ids, but ArcGIS "
        "numbers places in the order that it loads them. Load each zone's id as its Name, or "
        "confirm these with `origin` and `destination`."
    )
    return table


def cost_column(table: Table, chosen: str | None, ends: list[str], reporter: Reporter) -> str:
    """Return the column that was chosen, or else the only one that is plainly the cost."""
    if chosen:
        return table.column([chosen], "cost")
    others = [str(name) for name in table.cells.columns if name not in ends]
    others = [name for name in others if not _NO_COST.fullmatch(folded(name))]
    if not others:
        raise InputError(f"{table.source} has no column of costs. Add one, headed 'cost'.")
    found = [name for name in others if folded(name) in map(folded, USUAL_COSTS)] or others
    is_sure = len(found) == 1 and folded(found[0]) in map(folded, _SURE_COSTS)
    rivals = [] if is_sure else [name for name in others if name not in found]
    if len(found) > 1 or any(_A_TIME.search(folded(name)) for name in rivals):
        raise InputError(
            f"{table.source} has several columns that could be the cost. Set `cost` to one of: "
            f"{listing(others, 30)}."
        )
    top = table.cells.head(100)
    if rivals := [name for name in rivals if any(map(is_number, top[name].to_numpy().ravel()))]:
        reporter.warn(
            f"{table.source}: '{found[0]}' was taken as the cost, and not {listing(rivals)}. "
            "Set `cost` to confirm or change that."
        )
    return table.column(found, "cost")
