"""The census flows across an area's boundary, and the files of other states that they need."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.inputs.census.codes import EVERYONE, STATES, State, coarsen_codes
from nodegeo.inputs.census.lodes import Lodes
from nodegeo.inputs.flows.crossers import ENDS, Crossers, make_places
from nodegeo.inputs.groups import KINDS, name_group_column
from nodegeo.inputs.ids import GEOID_DIGITS

#: The far end of those who are in the counts by home or by work, but in no file of flows.
OTHER_STATES = "other states"
#: A state's files are worth fetching if it is this near, and has this share of those who cross.
_NEAR_DEGREES, _LEAST_SHARE = 1.0, 0.01


def find_neighbours(lodes: Lodes, blocks: pd.DataFrame, own: Sequence[State]) -> list[State]:
    """Return the other states that matter to an area, with the one that sends most first.

    Only those who come in are known as yet, and they stand for those who go out.
    """
    assert lodes.od is not None
    od = lodes.od[lodes.od["work"].isin(blocks.index) & ~lodes.od["home"].isin(blocks.index)]
    people = od.drop(columns=["home", "work"]).sum(axis=1)
    sent = people.groupby(coarsen_codes(od["home"].to_numpy(), "state")).sum()
    low, high = blocks[["lon", "lat"]].min().to_numpy(), blocks[["lon", "lat"]].max().to_numpy()

    def is_near(state: State) -> bool:
        gaps = np.maximum(np.array(state.extent[:2]) - high, low - state.extent[2:])
        return bool(gaps.max() <= _NEAR_DEGREES)

    sent = sent[sent >= _LEAST_SHARE * sent.sum()].sort_values(ascending=False, kind="stable")
    states = (STATES.get(code) for code in sent.index)
    return [state for state in states if state and state not in own and is_near(state)]


def add_work_in_other_states(
    lodes: Lodes,
    blocks: Ints,
    states: Sequence[State],
    read_aux: Callable[[State], pd.DataFrame | None],
    source: str,
    reporter: Reporter,
) -> Lodes:
    """Add the residents who are in these states' `aux` files, until next to none is missing."""
    assert lodes.od is not None

    def count_residents(table: pd.DataFrame) -> float:
        rows = table[table["home"].isin(blocks)].drop(columns=["home", "work"], errors="ignore")
        return float(rows.to_numpy().sum())

    everyone = np.inf if lodes.rac is None else count_residents(lodes.rac)
    tables, lacking = [lodes.od], []
    for state in states:
        if sum(map(count_residents, tables)) >= (1 - _LEAST_SHARE / 2) * everyone:
            break
        if (aux := read_aux(state)) is None:
            lacking.append(state.name)
        else:
            tables.append(aux[aux["home"].isin(blocks)])
    if lacking:
        reporter.warn(
            f"{source} has no `aux` file for {listing(lacking)}, so it is not known where "
            "residents work there. Another `year` may have one."
        )
    return lodes._replace(od=pd.concat(tables, ignore_index=True))


def list_crossers(
    lodes: Lodes, blocks: Ints, points: pd.DataFrame, level: str, source: str
) -> Crossers:
    """Add up the flows with an end among the blocks: to zones inside, and to tracts outside.

    `points` has the `lon` and `lat` of any blocks. An outside tract is where its commuters are.
    """
    assert lodes.od is not None
    groups = list(lodes.od.columns.drop(["home", "work"]))
    od = lodes.od[lodes.od["home"].isin(blocks) | lodes.od["work"].isin(blocks)]
    people, keys, far = od[groups].sum(axis=1).to_numpy(), [], []
    for end in ("home", "work"):
        codes = od[end].to_numpy()
        is_inside, tracts = np.isin(codes, blocks), coarsen_codes(codes, "tract")
        # Below 0 for outside, as the boundary may cut a tract in two.
        keys.append(np.where(is_inside, coarsen_codes(codes, level), -tracts))
        known = points[["lon", "lat"]].reindex(codes[~is_inside]).set_axis(-tracts[~is_inside])
        far.append(known.assign(people=people[~is_inside]).dropna())
    sums = od[groups].groupby(keys).sum()
    parts = [sums.rename_axis(["origin", "destination"]).reset_index()]
    for totals, end, side, other in (
        (lodes.rac, "home", 0, "destination"),
        (None if lodes.has_aux else lodes.wac, "work", 1, "origin"),
    ):
        if totals is not None:
            rows = totals[totals[end].isin(blocks)]
            everyone = rows[groups].groupby(coarsen_codes(rows[end].to_numpy(), level)).sum()
            listed = sums.groupby(level=side).sum().reindex(everyone.index, fill_value=0)
            rest = (everyone - listed).clip(lower=0).rename_axis(parts[0].columns[side])
            parts.append(rest[rest.any(axis=1)].reset_index().assign(**{other: 0}))
    table = pd.concat(parts, ignore_index=True)

    def name(codes: pd.Series | pd.Index) -> pd.Series:
        def spell(code: int) -> str:
            if code < 0:
                return f"{-code:011} (outside)"
            return f"{code:0{GEOID_DIGITS[level]}}" if code else OTHER_STATES

        return codes.map({code: spell(code) for code in codes.unique().tolist()}).astype(str)

    flows = pd.DataFrame({end: name(table[end]) for end in ("origin", "destination")})
    flows["flow"] = table[groups].sum(axis=1)
    flows = flows.assign(**{f"flow_{group}": table[group] for group in groups if group != EVERYONE})
    ends = pd.concat(far)
    means = ends[["lon", "lat"]].mul(ends["people"], axis=0).groupby(level=0).sum()
    means = means.div(ends["people"].groupby(level=0).sum(), axis=0)
    complete = lodes.rac is not None and (lodes.wac is not None or lodes.has_aux)
    return Crossers(source, flows, make_places(name(means.index), means.to_numpy()), None, complete)


def recount_zones(zones: pd.DataFrame, crossers: Crossers) -> pd.DataFrame:
    """Give zones the sums of the flows, which files of other years would not quite have."""
    counts = {}
    for kind, end in zip(KINDS, ENDS, strict=True):
        sums = (
            crossers.flows.groupby(end).sum(numeric_only=True).reindex(zones["zone"], fill_value=0)
        )
        for column, values in sums.items():
            name = kind if column == "flow" else name_group_column(kind, column[len("flow_") :])
            counts[name] = values.to_numpy(dtype=float)
    return zones.assign(**counts)


def warn_of_unknown_work(crossers: Crossers, reporter: Reporter, *, is_on_disk: bool) -> None:
    """Say how many residents work in a state whose flows were not read."""
    flows = crossers.flows
    if people := flows["flow"][flows["destination"] == OTHER_STATES].sum():
        cure = " Add those states' `aux` files and crosswalks, and name the area's own `state`."
        reporter.warn(
            f"{crossers.source}: {counted(people, 'resident')} work in a state whose `aux` file "
            f"was not read, so only their homes are known.{cure * is_on_disk}"
        )
