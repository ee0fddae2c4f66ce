"""Fit the settings of traffic to counts, to a known mean travel time, or to both."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.progress import Progress, Reporter, no_progress, part_of
from nodegeo._utils.text import counted, listing
from nodegeo.analysis.count_fit import summarise_count_fit
from nodegeo.analysis.count_search import CountTarget, fit_to_counts, hold_out, number_sites
from nodegeo.config.traffic import TrafficSettings
from nodegeo.errors import InputError
from nodegeo.model.cluster import Cluster
from nodegeo.model.counts import MatchedCounts
from nodegeo.model.feedback import Traffic, begin_traffic
from nodegeo.model.loading import Model
from nodegeo.model.problems import TripDistribution
from nodegeo.model.traffic_trials import (
    CountTrials,
    WarmStart,
    find_mean_cost,
    find_station_volumes,
    scale_speeds,
    spell_out,
)
from nodegeo.results.summary import BeforeAndAfter, TrafficCalibration

_LEAST_SITES, _ENOUGH_SITES = 6, 30
#: The common factor on speeds stays between these.
_SLOWEST, _FASTEST = 0.3, 1.5
# As shares of a mean: trials aim within the first, and a whole run must be within the second.
_AIMED, _MET = 0.002, 0.005
_MOST_TRIALS = 10


class FittedTraffic(NamedTuple):
    """A model with its fitted settings, and the traffic that a run of it gives."""

    model: Model
    traffic: Traffic
    summary: TrafficCalibration


def choose_held_out(model: Model, has_other_target: bool, reporter: Reporter) -> Mask | None:
    """Return the stations to keep out of the fitting, or None if counts are not fitted to."""
    if model.counts is None or model.streets is None:
        return None
    sites = number_sites(model.counts.matches, model.streets)
    size = sites.max() + 1
    found = f"{model.counts.stations.source} has counts at {counted(size, 'site')} on the streets"
    if size < _LEAST_SITES:
        fault = (
            f"{found}, too few to fit the traffic to and test it. Give at least {_LEAST_SITES}, "
            f"and better {_ENOUGH_SITES}. Stations on one way, or at one place, are one site."
        )
        if not has_other_target:
            raise InputError(fault)
        reporter.warn(f"{fault} These only measure the result.")
        return None
    if size < _ENOUGH_SITES:
        reporter.warn(
            f"{found}. With under {_ENOUGH_SITES}, the fitted settings and their error on the "
            "stations held out owe much to chance."
        )
    return hold_out(sites)


def calibrate_traffic(
    model: Model,
    distribution: TripDistribution,
    mean: float | None,
    held_out: Mask | None,
    reporter: Reporter,
    cluster: Cluster | None,
) -> FittedTraffic:
    """Fit to the `mean` if there is one, and to the counts that are not `held_out`, if any are."""
    first, counts = model.settings.traffic, None if held_out is None else model.counts
    assert first is not None

    def settle(settings: TrafficSettings, stage: str) -> Traffic:
        with reporter.stage(stage) as progress:
            changed = _set_traffic(model, settings)
            return begin_traffic(changed, distribution, None, cluster)(progress)

    settings, traffic = first, settle(first, "Settling the traffic before the fit")
    mean_before = find_mean_cost(traffic.costs)
    volumes_before = find_station_volumes(counts.matches, traffic.costs) if counts else np.empty(0)
    if mean is not None and not traffic.costs.commuters.any():
        raise InputError("There is no mean to fit: no worker can reach a job. Check the zones.")

    if counts is not None and held_out is not None:
        with reporter.stage("Fitting the traffic to the counts") as progress:
            start = WarmStart(model, traffic)
            if mean is not None:
                factor = _guess_speed(start, first, mean, part_of(progress, 0, 10))
                settings = scale_speeds(first, factor)
            is_fitted = counts.matches.is_matched & ~held_out
            # In the order of their streets, so that sums do not depend on the order of the file.
            along = counts.matches.segment + counts.matches.position
            place = np.bincount(counts.matches.station, along, len(is_fitted))
            rows = np.lexsort((counts.counted, place))
            rows = rows[is_fitted[rows]]
            target = CountTarget(
                counts.counted[rows], first.hours, mean or mean_before, mean is not None
            )
            trials = CountTrials(start, settings, counts.matches, rows)
            steps = fit_to_counts(
                trials, target, trials.bounds, lambda share: progress(0.1 + 0.9 * share)
            )
        if at_limits := trials.list_at_limits(steps):
            reporter.warn(
                f"The fit took {listing(at_limits)} to the limit of what is plausible, and may be "
                "making up for something else. Check `hours` and `commuter_share` against the "
                "period of the counts, and the matches in the `counts` layer."
            )
        settings = trials.make_settings(steps)
        del start, trials, traffic  # their paths are most of the memory
        traffic = settle(settings, "Settling the fitted traffic")

    if mean is not None and abs(find_mean_cost(traffic.costs) / mean - 1) > _MET:
        unscaled = settings

        def run_at(factor: float) -> float:
            nonlocal settings, traffic
            settings = scale_speeds(unscaled, factor)
            traffic = settle(settings, "Settling the fitted traffic")
            return find_mean_cost(traffic.costs)

        with reporter.stage("Fitting the speeds to the mean") as progress:
            guess = _guess_speed(WarmStart(model, traffic), unscaled, mean, progress)
        # Trials keep the commuters and their trips' ends, so whole runs have the last word.
        _solve_for_speed(run_at, guess, mean, _MET, no_progress)

    was, now = spell_out(first), spell_out(settings)
    changed = [key for key in now if now[key] is not was[key] and now[key] != was[key]]
    targets = {"counts": counts, "mean travel time": mean}
    summary: TrafficCalibration = {
        "target": " and the ".join(name for name, given in targets.items() if given is not None),
        "settings": {key: now[key] for key in changed},
        "settings_before": {key: was[key] for key in changed},
        "target_mean": mean,
        "mean_cost_before": mean_before,
        "mean_cost": find_mean_cost(traffic.costs),
        "held_out": None,
        "fitted_to": None,
    }
    if counts is not None and held_out is not None:
        volumes = volumes_before, find_station_volumes(counts.matches, traffic.costs)
        summary["held_out"] = _measure_stations(counts, volumes, first.hours, held_out)
        summary["fitted_to"] = _measure_stations(counts, volumes, first.hours, is_fitted)
        model = replace(model, counts=counts._replace(held_out=held_out))
    _warn_of_fit(summary, reporter)
    return FittedTraffic(_set_traffic(model, settings), traffic, summary)


def _set_traffic(model: Model, traffic: TrafficSettings) -> Model:
    return replace(model, settings=model.settings.model_copy(update={"traffic": traffic}))


def _guess_speed(
    start: WarmStart, settings: TrafficSettings, aim: float, progress: Progress
) -> float:
    def try_at(factor: float) -> float:
        mean = start.find_mean(scale_speeds(settings, factor))
        start.keep_last()
        return mean

    return _solve_for_speed(try_at, 1.0, aim, _AIMED, progress)


def _solve_for_speed(
    find_mean: Callable[[float], float], guess: float, aim: float, within: float, progress: Progress
) -> float:
    """Return the factor on all speeds that gives a mean. It is the last that was tried.

    The mean is nearly linear in the pace, the factor's inverse, so the secant method finds it.
    """
    quickest, slowest = 1 / _FASTEST, 1 / _SLOWEST
    pace, mean = 1 / guess, find_mean(guess)
    slope = mean / pace
    for done in range(_MOST_TRIALS):
        progress(done / _MOST_TRIALS)
        if abs(mean / aim - 1) <= within:
            break
        limit, fault = (slowest, "short") if mean < aim else (quickest, "long")
        if np.isclose(pace, limit):
            raise InputError(
                f"No plausible speed gives a mean commute of {aim:g}. With every speed times "
                f"{1 / limit:g}, the mean from door to door is {mean:.1f}. Check the unit, and "
                f"`terminal_minutes` in [traffic]. The commutes may also be too {fault}: to fit "
                "their length, give [observed] flows, or calibrate without [traffic] on distances."
            )
        new_pace = float(np.clip(pace + (aim - mean) / (slope or 1), quickest, slowest))
        new_mean = find_mean(1 / new_pace)
        # A slope of the wrong sign is noise. Half the last one makes the next step longer.
        measured = (new_mean - mean) / (new_pace - pace)
        pace, mean, slope = new_pace, new_mean, measured if measured > 0 else slope / 2
    return 1 / pace


def _measure_stations(
    counts: MatchedCounts, volumes: tuple[Floats, Floats], hours: float, chosen: Mask
) -> BeforeAndAfter:
    before, after = (
        summarise_count_fit(counts.matches, counts.counted, modelled, hours, chosen=chosen)
        for modelled in volumes
    )
    return {"before": before, "after": after}


def _warn_of_fit(summary: TrafficCalibration, reporter: Reporter) -> None:
    aim, mean = summary["target_mean"], summary["mean_cost"]
    if aim is not None and abs(mean / aim - 1) > 2 * _MET:
        reporter.warn(
            f"The mean commute came to {mean:.2f}, and not {aim:g}, because it moves unevenly with "
            'the speeds. Lower `gap` in [traffic], or use method = "expected".'
        )
    if (held_out := summary["held_out"]) is None:
        return
    before, after = (fit["median_error"] or 0.0 for fit in (held_out["before"], held_out["after"]))
    if round(after, 3) >= round(before, 3):
        reporter.warn(
            f"The fit is no better on the stations held out: their median error was {before:.1%}, "
            f"and is now {after:.1%}. The counts give no reason to prefer the fitted settings."
        )
