"""Counts and costs given from Python, lined up by id and never by position."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.errors import InputError
from nodegeo.inputs.groups import fault_in_names
from nodegeo.inputs.ids import as_text, id_order, locate, repeated

CountSource: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame
CostSource: TypeAlias = Mapping[tuple[Any, Any], float] | pd.DataFrame | pd.Series


class Counts(NamedTuple):
    """Workers or jobs in id order, with the ids as they were given and as text."""

    labels: pd.Index
    ids: list[str]
    #: A row for each group, or a single row if there are none.
    by_group: Floats
    groups: list[str] | None

    @property
    def values(self) -> Floats:
        """The counts of all groups together."""
        return np.asarray(self.by_group.sum(axis=0))


def tidy_counts(source: CountSource, kind: str) -> Counts:
    """Check and sort `workers` or `jobs`, which may be given by group."""
    is_nested = isinstance(source, Mapping) and any(
        isinstance(value, Mapping | pd.Series) for value in source.values()
    )
    if not (is_nested or isinstance(source, pd.DataFrame)):
        labels, ids, values = _checked(source, f"`{kind}`")
        return _sorted(labels, ids, values[None], None)
    names = [as_text(name) for name, _ in source.items()]
    if fault := fault_in_names(names):
        raise InputError(f"`{kind}` {fault}")
    groups = {as_text(name): _checked(own, f"`{kind}` in '{name}'") for name, own in source.items()}
    label_of = {id_: label for own in groups.values() for label, id_ in zip(*own[:2], strict=True)}
    names = [names[position] for position in id_order(names)]
    ids, values = pd.Index(list(label_of)), np.zeros((len(names), len(label_of)))
    for row, name in zip(values, names, strict=True):
        row[ids.get_indexer(groups[name][1])] = groups[name][2]
    return _sorted(list(label_of.values()), list(label_of), values, names)


def _checked(source: Any, owner: str) -> tuple[list[Hashable], list[str], Floats]:
    if not isinstance(source, Mapping | pd.Series):
        raise InputError(
            f"{owner} is a {type(source).__name__}. Give a dict or Series, keyed by zone id."
        )
    if isinstance(source, pd.Series):
        labels, given = source.index.tolist(), source.tolist()
    else:
        labels, given = list(source), list(source.values())
    ids = _unique_ids(labels, owner)
    values = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").to_numpy(dtype=float)
    if (faulty := ~(np.isfinite(values) & (values >= 0))).any():
        first = int(faulty.argmax())
        raise InputError(f"{owner} of {ids[first]} is {given[first]}. Give a number, 0 or more.")
    return labels, ids, values


def _sorted(
    labels: list[Hashable], ids: list[str], values: Floats, groups: list[str] | None
) -> Counts:
    order = id_order(ids)
    index = pd.Index([labels[position] for position in order], tupleize_cols=False)
    return Counts(index, [ids[position] for position in order], values[:, order], groups)


def tidy_costs(source: CostSource, workers: Counts, jobs: Counts, reporter: Reporter) -> Floats:
    """Return costs as a matrix in the counts' order; infinite where missing or NaN."""
    frame = source if isinstance(source, pd.DataFrame) else _square(source)
    if any(kind.kind == "m" for kind in frame.dtypes):
        frame = frame.apply(pd.to_timedelta) / pd.Timedelta(minutes=1)
    positions = []
    for counts, labels, side in ((workers, frame.index, "row"), (jobs, frame.columns, "column")):
        known = _unique_ids(labels.tolist(), f"The {side}s of `costs`")
        found = locate(counts.ids, known, "`costs`", reporter)
        missing = [counts.ids[index] for index in np.flatnonzero((found < 0) & (counts.values > 0))]
        if missing and isinstance(source, pd.DataFrame):
            raise InputError(
                f"`costs` has no {side} for {listing(missing)}; its {side}s are {listing(known)}. "
                "Give a row for each origin and a column for each destination, labelled by id."
            )
        if missing:
            reporter.warn(f"`costs` has no pair for {listing(missing)}: taken as unreachable.")
        positions.append(found)

    try:
        given = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"`costs` holds something that is not a number ({error}). Use inf for no path."
        ) from error
    if all(map(np.array_equal, positions, map(np.arange, given.shape))):
        values = np.array(given, order="C")
    else:  # the padding answers for the position -1
        values = np.pad(given, (0, 1), constant_values=np.inf)[np.ix_(*positions)]
    if values.min(initial=0.0) >= 0:  # none is negative or NaN
        return values
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
        raise InputError(
            f"`costs` from {workers.ids[row]} to {jobs.ids[column]} is {values[row, column]:g}. "
            "A cost cannot be negative: use inf for no path."
        )
    values[np.isnan(values)] = np.inf
    return values


def _square(source: Mapping[tuple[Any, Any], float] | pd.Series) -> pd.DataFrame:
    if not isinstance(source, Mapping | pd.Series) or not all(
        isinstance(pair, tuple) and len(pair) == 2 for pair, _ in source.items()
    ):
        raise InputError(
            "`costs` must be a DataFrame of origins by destinations, a dict keyed by "
            "(origin, destination), or what nodegeo.network_costs returns."
        )
    rows = [(as_text(home), as_text(work), cost) for (home, work), cost in source.items()]
    pairs = pd.DataFrame(rows, columns=["origin", "destination", "cost"])
    if (twice := pairs.duplicated(["origin", "destination"])).any():
        home, work, _ = rows[twice.argmax()]
        raise InputError(f"`costs` has the pair ({home}, {work}) twice. Keep one.")
    return pairs.pivot(index="origin", columns="destination", values="cost")


def _unique_ids(labels: list[Hashable], owner: str) -> list[str]:
    ids = [as_text(label) for label in labels]
    if twice := repeated(ids):
        raise InputError(f"{owner}: {listing(twice)} is there twice. Give each zone one entry.")
    return ids
