"""Groups of workers and jobs: their names, and the columns that tidy zones keep them in."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

import pandas as pd

from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.tables.table import Table

#: The column with a count, or a column for each group by its name.
CountColumns: TypeAlias = str | Mapping[str, str]

Value = TypeVar("Value")

KINDS = ("workers", "jobs")
HAZARD_KEYS = ("rate", "power", "bands")
# A group's name ends the names of its columns, as in `mean_cost_low`; these end others already.
_ENDINGS = ("in", "p05", "p95")


def find_group_name_fault(names: Sequence[str]) -> str | None:
    """Say what is wrong with the names of groups, as the rest of a sentence, if anything is."""
    folded = [name.casefold() for name in names]
    if not names:
        return "has no group. Name at least one."
    for name, key in zip(names, folded, strict=True):
        if not name.strip():
            return "has a group with no name. Name it."
        if key in HAZARD_KEYS or key.split("_")[0] in _ENDINGS:
            return f"has a group called '{name}', a word that nodegeo needs. Rename the group."
        if folded.count(key) > 1:
            same = listing(other for other in names if other.casefold() == key)
            return f"has groups with the same name ({same}). Rename one."
    return None


def order_by_group(
    given: Mapping[str, Value], groups: Sequence[str], key: str, cure: str, also: Sequence[str] = ()
) -> list[Value]:
    """Return a setting's value for each group. `also` are other names that may have been meant."""
    for name in sorted(given, key=lambda name: name in also):
        if name not in groups:
            known = f"The groups are {listing(groups)}" if groups else "The workers have no groups"
            raise InputError(
                f"`{key}` names '{name}', which is not a group."
                f"{suggestion(name, [*groups, *also])} {known}. {cure}"
            )
    if missing := [name for name in groups if name not in given]:
        raise InputError(f"`{key}` has none for the group {listing(missing)}. Give each its own.")
    return [given[name] for name in groups]


def name_group_column(kind: str, group: str = "") -> str:
    """Return the tidy column of one group's "workers" or "jobs"."""
    return f"group_{kind}:{group}"


def map_count_columns(kind: str, columns: CountColumns) -> dict[str, str]:
    """Return the user's columns of "workers" or "jobs", by the tidy column that each becomes."""
    if isinstance(columns, str):
        return {kind: columns}
    return {name_group_column(kind, group): name for group, name in columns.items()}


def list_group_columns(zones: pd.DataFrame, kind: str) -> list[str]:
    """Return the columns of tidy zones that hold groups of "workers" or "jobs"."""
    return [name for name in zones.columns if str(name).startswith(name_group_column(kind))]


def get_group_counts(zones: pd.DataFrame, kind: str) -> pd.DataFrame | None:
    """Return "workers" or "jobs" by zone id, with a column for each group, if there are groups."""
    if not (columns := list_group_columns(zones, kind)):
        return None
    table = pd.DataFrame(zones.set_index("zone")[columns])
    return table.rename(columns=lambda name: name.removeprefix(name_group_column(kind)))


def find_count_columns(table: Table, kinds: Mapping[str, CountColumns]) -> dict[str, str]:
    """Find the columns of "workers" and "jobs" in a table, by the tidy column that each becomes."""
    return {
        tidy: table.column([name], kind)
        for kind, columns in kinds.items()
        for tidy, name in map_count_columns(kind, columns).items()
    }


def sum_groups(zones: pd.DataFrame) -> pd.DataFrame:
    """Set `workers` and `jobs` to the sums of their groups, where they have groups."""
    groups = {kind: names for kind in KINDS if (names := list_group_columns(zones, kind))}
    return zones.assign(**{kind: zones[names].sum(axis=1) for kind, names in groups.items()})


def describe_count(column: str) -> str:
    """Name a tidy column of counts in a message: "workers", or "workers of group low"."""
    return column.removeprefix("group_").replace(":", " of group ", 1)
