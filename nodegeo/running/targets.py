"""Fit the hazard to whichever target there is, and say what came of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter, part_of
from nodegeo.allocation.hazard import TERMS
from nodegeo.allocation.problem import Problem
from nodegeo.analysis.calibration import (
    Part,
    Search,
    TripLengths,
    Values,
    fit_to_flows,
    fit_to_lengths,
    parts_of,
    usable_flows,
)
from nodegeo.analysis.mean_costs import Reach, fit_to_means, mean_of, reach_of
from nodegeo.analysis.observation import Grid, Observation
from nodegeo.errors import InputError
from nodegeo.fitting import lengths_figures
from nodegeo.hazards import for_each_group
from nodegeo.inputs.groups import in_group_order

#: A fit whose mean is further off than this share, or with fewer trips than that in the right
#: band, is checked against the means that can be reached.
_FAR_MEAN, _POOR_OVERLAP = 0.1, 0.9
_NOTHING = dict.fromkeys(TERMS, 0.0)


class Calibrator:
    """Fits the hazard of some problems, whose costs should be held.

    `hazard` is the setting, if there is one. A fit keeps those of its terms that it does not fit.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        groups: Sequence[str],
        hazard: Any,
        default: Values,
        unit: str | None,
        reporter: Reporter,
    ) -> None:
        self._problems, self._groups, self._reporter = problems, list(groups), reporter
        self._hazard, self._default, self._unit = hazard, default, f" {unit}" if unit else ""

    def to_flows(self, observation: Observation, terms: Sequence[str]) -> dict[str, Any]:
        """Fit every term that helps, or those named."""
        grid, by_group = Grid(self._problems, observation), bool(observation.by_group)
        parts, each, fits = self._parts(by_group, "flows"), [], []
        with self._reporter.stage("Fitting the hazard") as progress:
            for done, part in enumerate(parts):
                usable = usable_flows(grid, part)
                for name, flows in zip(self._names(part), usable, strict=True):
                    if not flows.any():
                        raise InputError(
                            f"There is nothing to fit to: no observed commuter{name} goes from a "
                            "zone with workers to a zone with jobs that this run can reach. Check "
                            "the flows against the zones' counts, and `max_cost`."
                        )
                fixed = self._given(part, _NOTHING) if terms else [_NOTHING] * len(usable)
                search = Search(terms or TERMS, fixed, is_sparing=not terms)
                found = fit_to_flows(
                    grid, part, usable, search, part_of(progress, done, len(parts))
                )
                if found is None:
                    raise InputError(
                        "There is nothing to fit to: the totals alone settle the observed flows, "
                        "whatever the hazard. Give flows between more zones, or `mean_cost`."
                    )
                fits.append(found)
                for number, hazard in enumerate(found.hazards):
                    means = [grid.mean_cost(f[number]) or 0.0 for f in (found.flows, usable)]
                    each.append({"hazard": hazard, "mean_cost": means[0], "target_mean": means[1]})
                    if abs(means[0] - means[1]) > _FAR_MEAN * means[1]:
                        reach = reach_of(part, found.hazards, number)
                        self._reporter.warn(
                            f"The observed flows{self._names(part)[number]} have a mean cost of "
                            f"{means[1]:,.2f}, but the best fit has {means[0]:,.2f}. "
                            + self._range(reach, means[1])
                        )
        whole: dict[str, Any] = {"cpc": grid.common_part(_total(f.flows for f in fits))}
        if all(own.held_out is not None for own in fits):
            whole["cpc_held_out"] = grid.common_part(_total(f.held_out for f in fits))
        return self._figures("observed flows", each, by_group, whole)

    def to_lengths(self, lengths: TripLengths, terms: Sequence[str], source: str) -> dict[str, Any]:
        """Fit the curve, or the terms named. Bands of cost say little of the rest."""
        by_group, each = len(lengths.shares) == len(self._groups), []
        usual = _NOTHING if terms else _NOTHING | self._default | {"jobs_passed": 0.0}
        with self._reporter.stage("Fitting the hazard"):
            for part in self._parts(by_group, "trip lengths"):
                search = Search(terms or ("rate", "power"), self._given(part, usual))
                hazards, flows = fit_to_lengths(lengths, part, search)
                for number, (hazard, own) in enumerate(zip(hazards, flows, strict=True)):
                    wanted = lengths.shares[part.groups[number] if by_group else 0]
                    found = lengths.of(own)
                    overlap = float(np.minimum(wanted, found).sum())
                    if overlap < _POOR_OVERLAP:
                        reach, name = reach_of(part, hazards, number), self._names(part)[number]
                        self._check_lengths(lengths, wanted, overlap, reach, source + name)
                    bands = lengths_figures(lengths.starts, wanted, found, lengths.end)
                    figures = {"hazard": hazard, "mean_cost": mean_of(own)}
                    each.append(figures | {"trip_length_overlap": overlap, "trip_lengths": bands})
        return self._figures("trip lengths", each, by_group, {})

    def to_mean(self, mean: float | dict[str, float]) -> dict[str, Any]:
        """Fit the rate; and where even a rate of 0 is too steep, scale the other terms down."""
        by_group, each = isinstance(mean, dict), []
        cure = "Give one number, or one for each."
        targets = (
            in_group_order(mean, self._groups, "mean_cost", cure)
            if isinstance(mean, dict)
            else [mean]
        )
        with self._reporter.stage("Fitting the hazard"):
            for part in self._parts(by_group, "a mean"):
                own = [targets[number] for number in part.groups or [0]]
                found = fit_to_means(own, part, self._given(part, _NOTHING | self._default))
                for name, aim, hazard, got, reach in zip(
                    self._names(part), own, *found, strict=True
                ):
                    if reach is not None:
                        others = " That is with the other groups as near their own as can be."
                        raise InputError(
                            f"No hazard gives a mean cost of {aim:,g}{name}. "
                            f"{self._range(reach, aim)}{others * (len(own) > 1)}"
                        )
                    each.append({"hazard": hazard, "mean_cost": got, "target_mean": aim})
        return self._figures("mean cost", each, by_group, {})

    def _parts(self, by_group: bool, target: str) -> list[Part]:
        if len(self._groups) > 1 and not by_group:
            self._reporter.warn(
                f"One hazard is fitted for all groups. For one each, give {target} for each group."
            )
        parts = parts_of(self._problems, by_group=by_group)
        for part in parts:
            for name, workers in zip(self._names(part), part.workers(), strict=True):
                if not any(map(_can_match, part.problems, workers)):
                    raise InputError(
                        f"There is no hazard to fit: no worker{name} can reach a job. Check the "
                        "counts, the costs and `max_cost`."
                    )
        return parts

    def _names(self, part: Part) -> list[str]:
        return [f" in '{self._groups[number]}'" for number in part.groups] or [""]

    def _given(self, part: Part, otherwise: Values) -> list[Values]:
        """Return the terms of each hazard as the settings have them."""
        given = for_each_group(self._hazard, self._groups)
        if not part.groups and any(each != given[0] for each in given):
            given = [None]
        own = [given[number] for number in part.groups or [0]]
        if any(callable(each) or (isinstance(each, dict) and "bands" in each) for each in own):
            self._reporter.warn("A hazard of bands, or a function, is not fitted, but replaced.")
            own = [None] * len(own)
        return [
            otherwise
            if each is None
            else _NOTHING | (each if isinstance(each, dict) else {"rate": each})
            for each in own
        ]

    def _range(self, reach: Reach, wanted: float) -> str:
        text = (
            f"On these costs a hazard can give a mean from {reach.shortest:,.2f}{self._unit}, with "
            f"the nearest jobs first, to {reach.longest:,.2f}, ignoring cost."
        )
        if wanted > reach.longest:
            return (
                f"{text} Check the unit. Times that people report are often far above free-flow "
                "ones, and count trips out of the area: fit on congested costs, or to distances."
            )
        return text + " Check the unit, and the cost of a trip within a zone." * (
            wanted < reach.shortest
        )

    def _check_lengths(
        self, lengths: TripLengths, shares: Floats, overlap: float, reach: Reach, source: str
    ) -> None:
        least = float((shares * lengths.starts).sum())
        most = float(
            (shares[shares > 0] * np.append(lengths.starts[1:], lengths.end)[shares > 0]).sum()
        )
        if least > reach.longest or most < reach.shortest:
            bound = f"at least {least:,.2f}" if least > reach.longest else f"at most {most:,.2f}"
            raise InputError(
                f"{source}: no hazard gives these trip lengths, whose mean is {bound}. "
                + self._range(reach, least)
            )
        self._reporter.warn(
            f"{source}: the best hazard puts only {overlap:.0%} of trips in the right band. "
            + self._range(reach, float(np.clip(least, *reach)))
        )

    def _figures(
        self, target: str, each: list[dict[str, Any]], by_group: bool, whole: dict[str, Any]
    ) -> dict[str, Any]:
        for own in each:
            hazard = own["hazard"].items()
            own["hazard"] = {term: value for term, value in hazard if value or term in TERMS[:2]}
        figures = {"target": target, "hazard": None, "cpc": None, "cpc_held_out": None} | whole
        if not by_group:
            return figures | each[0] | {"groups": None}
        groups = dict(zip(self._groups, each, strict=True))
        hazards = {name: own["hazard"] for name, own in groups.items()}
        return figures | {"hazard": hazards, "groups": groups}


def _total(parts: Any) -> Floats:
    return np.asarray(sum(flows for part in parts for flows in part))


def _can_match(problem: Problem, workers: Floats) -> bool:
    costs = problem.admitted_costs(np.flatnonzero(workers), np.flatnonzero(problem.jobs))
    return bool(np.isfinite(costs).any())
