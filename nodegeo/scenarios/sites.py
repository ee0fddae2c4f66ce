"""Match the city again with each candidate site in turn, and rank the sites.

All the sites are joined to the streets at once, while empty. So the costs are found once, and a
site takes one matching. Workers and jobs are kept equal in total: if they were not, a site's
newcomers would put the longest commuters out of work, and the farthest site would look the best.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Quiet, Reporter, no_progress
from nodegeo.analysis.newcomers import Trips, measure_newcomers, sum_over_trips
from nodegeo.config.access import AccessSettings
from nodegeo.config.limits import EVERY_FLOW
from nodegeo.costs.modes.split import SplitCosts
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.groups import KINDS, list_group_columns
from nodegeo.inputs.zones.zone_sets import make_unique_names
from nodegeo.model.distribution import distribute
from nodegeo.model.mode_split import apply_split, settle_modes
from nodegeo.model.path import begin_run, build_costs, build_model_problem
from nodegeo.model.problems import Forecast, TripDistribution
from nodegeo.model.tables import tabulate_flows
from nodegeo.outputs.layers import select_user_columns
from nodegeo.outputs.site_text import KIND_NAMES, choose_ranked_column
from nodegeo.results.allocation import number_flow_ends
from nodegeo.results.summary import SiteSummary
from nodegeo.scenarios.candidates import Candidates
from nodegeo.scenarios.newcomers import count_ends, measure_newcomers_reach

#: A site that adds fewer commutes than this share of its newcomers ranks below those that do not.
_ENOUGH_MATCHED = 0.95

#: "workers" and "jobs", each with a row for each group, or one for all, and a column a zone.
Counts = dict[str, Floats]


class SiteRanking(NamedTuple):
    """The sites, the best first, as a layer and as the comparison's summary has them."""

    layer: gpd.GeoDataFrame
    summary: SiteSummary


def rank_sites(
    candidates: Candidates, forecast: Forecast | None, reporter: Reporter
) -> SiteRanking:
    """Try every site. `forecast` is what was settled on the base."""
    sites, settings = candidates.sites, candidates.model.settings
    assert settings.sites is not None
    _warn_of_method(candidates, reporter)
    trials, rows = _Trials(candidates, forecast, reporter), []
    with reporter.stage("Trying each") as progress:
        for number in range(len(sites)):
            rows.append(trials.try_site(number))
            progress(len(rows) / len(sites))
    figures = pd.DataFrame(rows)
    cautions = figures.pop("caution")
    figures = figures.astype(float).round(9).dropna(axis=1, how="all")
    kinds = [KIND_NAMES[bool(w), bool(j)] for w, j in zip(sites.workers, sites.jobs, strict=True)]
    table = pd.DataFrame({"site": sites["zone"], "kind": kinds})
    table["rank"] = _rank(figures, table["kind"], cautions != "", settings.sites.rank_by)
    if len(zones := candidates.model.zones) == candidates.model.base_zones:
        home, work = (candidates.rows[kind] for kind in KINDS)
        table["zone"] = zones["zone"].array[np.where(sites["workers"], home, work)]
    table = table.join(figures).assign(caution=cautions.astype(str))
    order = table.sort_values(["kind", "rank"], kind="stable").index
    theirs, taken = select_user_columns(sites), [*table, "zone", "fid", "geom", "geometry"]
    theirs.columns = pd.Index(make_unique_names(list(map(str, theirs.columns)), taken))
    layer = gpd.GeoDataFrame(table.join(theirs), geometry=sites.geometry.to_numpy(), crs=DEGREES)
    summary: SiteSummary = {
        "rank_by": settings.sites.rank_by,
        "within": list(trials.reach.within),
        "was_balanced": trials.was_balanced,
        "ranked": table.astype(object).where(table.notna(), None).loc[order].to_dict("records"),
        "warnings": list(reporter.warnings),
    }
    return SiteRanking(layer.loc[order].reset_index(drop=True), summary)


def _rank(figures: pd.DataFrame, kinds: pd.Series, is_short: pd.Series, by: str) -> pd.Series:
    """Rank each kind of site by itself. One that has no figure has no rank."""
    scores = pd.Series(np.nan, kinds.index)
    for kind in kinds.unique():
        column, sign = choose_ranked_column(by, kind)
        if by == "distance" and column not in figures:  # own costs have no kilometres
            column, sign = choose_ranked_column("commute", kind)
        scores = scores.mask(kinds == kind, sign * figures.get(column, np.nan))
    places = scores.round(6).rank(method="min") + is_short * len(scores)
    return places.groupby(kinds).rank(method="min").astype("Int64")


def _warn_of_method(candidates: Candidates, reporter: Reporter) -> None:
    allocation = candidates.model.settings.allocation
    if allocation.is_random:
        reporter.warn(
            "The sites' figures include noise, which may outweigh the effect on everyone else. "
            'To rank them, use method = "expected", which has none.'
        )
    elif allocation.chosen.has_steps:
        reporter.warn(
            "The sweep gives newcomers the nearest jobs or workers that are left, so their "
            'commutes are no forecast. To rank sites, set method = "expected" in [allocation].'
        )


class _Trials:
    """The costs with every site, and the city's trips with none, against which each is tried."""

    def __init__(
        self, candidates: Candidates, forecast: Forecast | None, reporter: Reporter
    ) -> None:
        model, self._candidates, self._forecast = candidates.model, candidates, forecast
        limits = model.settings.limits.model_copy(update={"max_flows": "all"})
        settings = model.settings.model_copy(update={"scenario": (), "limits": limits})
        self._model = replace(model, settings=settings)
        self._free_costs = self._costs = build_costs(self._model, Quiet())
        self.reach = (settings.accessibility or AccessSettings()).choose_reach(self._costs.unit)
        self._real = {kind: _get_counts(model.zones, kind) for kind in KINDS}
        self._added = {kind: _get_counts(candidates.sites, kind, model.zones) for kind in KINDS}
        self._apply_costs: Callable[[TripDistribution], TripDistribution] = lambda each: each
        if settings.traffic is not None or settings.modes:
            self._settle_costs(reporter)

        scales = settings.allocation.balance in KINDS
        level = self._set_out(self._real, settings.allocation.balance if scales else "jobs")
        self._even = {kind: np.zeros_like(counts) for kind, counts in self._real.items()}
        for kind, side in zip(KINDS, (level.origins, level.destinations), strict=True):
            self._even[kind][:, self._get_rows(kind)] = side.counts.by_group
        is_even = all(np.allclose(self._even[k], self._real[k], rtol=0.005) for k in KINDS)
        #: Whether the totals were made equal for the sites alone.
        self.was_balanced = not (is_even or scales)
        #: The OD pairs whose length is known, by their numbers in rising order, and those lengths.
        self._pairs, self._km = np.empty(0, np.int64), np.empty(0)
        self._before = self._match(self._even, "jobs")

    def try_site(self, number: int) -> dict[str, Any]:
        """Return one site's figures."""
        counts, real, sizes = {}, {}, {}
        for kind in KINDS:
            added = np.zeros_like(self._real[kind])
            added[:, self._candidates.rows[kind][number]] = self._added[kind][:, number]
            counts[kind], sizes[kind] = self._even[kind] + added, added.sum()
            real[kind] = (self._real[kind] + added).sum(axis=0)
        if not (newcomers := max(sizes.values())):
            return {"caution": "It has no workers or jobs."}
        before = self._before
        after = self._match(counts, "jobs" if sizes["workers"] == newcomers else "workers")
        figures: dict[str, Any] = dict(measure_newcomers(before, after))
        figures |= measure_newcomers_reach(before, after, self._costs, real, self.reach)
        more = after.flow.sum() - before.flow.sum()
        unplaced = np.nansum([figures["new_workers_unmatched"], figures["new_jobs_unfilled"]])
        is_reached = unplaced < sum(sizes.values()) * (1 - 1e-6)
        for name in ("cost", "km"):
            old, new = (sum_over_trips(getattr(t, name), t.flow) for t in (before, after))
            figures[f"total_{name}_per_newcomer"] = (
                (new - old) / newcomers if is_reached else np.nan
            )
        caution = ""
        if not is_reached:
            figures = {f"new_{kind}": size or np.nan for kind, size in sizes.items()}
            caution = "None of its newcomers is matched: it is too far from a street, or cut off."
        elif (short := max(newcomers - more, unplaced)) > (1 - _ENOUGH_MATCHED) * newcomers:
            caution = f"It leaves {short:,.0f} unmatched, whose trips are missing from its figures."
        return figures | {"caution": caution}

    def _settle_costs(self, reporter: Reporter) -> None:
        """Find the traffic and the split among modes of the city with no site, for all to keep."""
        today = self._set_out(self._real, self._model.settings.allocation.balance)
        if (settle := begin_run(self._model, today, None).settle_traffic) is not None:
            with reporter.stage("Settling the traffic") as progress:
                self._apply_costs = settle(progress).apply_to
        costs = settle_modes(self._apply_costs(today), Quiet()).costs
        assert costs is not None
        self._costs = costs
        if isinstance(costs, SplitCosts):
            self._apply_costs = partial(apply_split, split=costs)

    def _get_rows(self, kind: str) -> Ints:
        zones = self._costs.zones
        return zones.origins if kind == "workers" else zones.destinations

    def _set_out(self, counts: Counts, balance: str) -> TripDistribution:
        costs, settings, labelled = self._free_costs, self._model.settings, []
        for kind, whole, groups in zip(
            KINDS, (costs.workers, costs.jobs), (costs.group_workers, costs.group_jobs), strict=True
        ):
            values = counts[kind][:, self._get_rows(kind)]
            labelled.append(
                pd.Series(values[0], whole.index)
                if groups is None
                else pd.DataFrame(values.T, whole.index, groups.columns)
            )
        allocation = settings.allocation.model_copy(update={"balance": balance})
        model = replace(
            self._model, settings=settings.model_copy(update={"allocation": allocation})
        )
        return build_model_problem(model, costs, Quiet(), EVERY_FLOW, self._forecast, labelled)

    def _match(self, counts: Counts, balance: str) -> Trips:
        """Scale one side to the other, and match them."""
        distribution, zones = self._set_out(counts, balance), self._costs.zones
        allocation = distribute(self._apply_costs(distribution), Quiet())
        flows, (origin, destination) = tabulate_flows(allocation), number_flow_ends(allocation)
        by_group = flows[[f"flow_{name}" for name in allocation.groups] or ["flow"]]
        home, work = zones.origins[origin], zones.destinations[destination]
        return Trips(
            by_group.to_numpy(dtype=float).T,
            flows["cost"].to_numpy(dtype=float),
            self._measure_km(origin, destination),
            *count_ends(allocation, zones, home, work, len(zones.table)),
        )

    def _measure_km(self, origin: Ints, destination: Ints) -> Floats:
        """Return each OD pair's length. Most were measured for an earlier site."""
        width = len(self._costs.jobs)
        numbers = origin.astype(np.int64) * width + destination
        if len(new := numbers[~np.isin(numbers, self._pairs)]):
            pairs = np.column_stack(np.divmod(new, width))
            km = self._costs.measure_journeys(pairs, np.zeros((len(new), 1)), no_progress).km
            order = np.argsort(known := np.append(self._pairs, new), kind="stable")
            self._pairs, self._km = known[order], np.append(self._km, km)[order]
        return self._km[np.searchsorted(self._pairs, numbers)]


def _get_counts(zones: pd.DataFrame, kind: str, like: pd.DataFrame | None = None) -> Floats:
    """Return a row of zones for each group, in the order that those of `like` have."""
    columns = list_group_columns(zones if like is None else like, kind) or [kind]
    return np.array(zones[columns].to_numpy(dtype=float).T)
