"""How well modelled volumes fit traffic counts."""

import numpy as np
from typing_extensions import TypedDict

from nodegeo._utils.arrays import Floats, Mask, ratio
from nodegeo.analysis.loads import Loads
from nodegeo.network.carriageways import ROAD_CLASSES
from nodegeo.network.count_matching import CountMatches

# A station at a node is read this far into its own segment.
_INSIDE = 1e-6


class CountErrors(TypedDict):
    """The errors at some stations. Errors and shares are fractions, and None with no station."""

    stations: int
    modelled_over_counted: float | None
    median_error: float | None
    rmse_over_mean: float | None
    geh_under_5: float | None
    geh_under_10: float | None
    no_load: float | None


class ClassFit(CountErrors):
    #: The errors of guessing at each station the mean of the other counts of its class.
    class_means: CountErrors


class CountSummary(ClassFit):
    unmatched: int
    by_class: dict[str, ClassFit]


def look_up_volumes(matches: CountMatches, loads: Loads) -> Floats:
    """Return all the vehicles at each station, and NaN where it has no street."""
    assert loads.traffic is not None
    position = matches.position.clip(_INSIDE, 1 - _INSIDE)
    # The parts are in order, so a segment's number plus a position along it sorts them.
    part = np.searchsorted(loads.segment + loads.start, matches.segment + position, "right") - 1
    is_loaded = part >= 0
    found = part[is_loaded]
    is_loaded[is_loaded] = (loads.segment[found] == matches.segment[is_loaded]) & (
        position[is_loaded] <= loads.end[found]
    )
    volumes = (loads.traffic.volume[part[is_loaded]] * matches.sides[is_loaded]).sum(axis=1)
    totals = np.bincount(matches.station[is_loaded], volumes, len(matches.table))
    return np.where(matches.is_matched, totals, np.nan)


def compute_geh(counted: Floats, modelled: Floats, hours: float) -> Floats:
    """Return the GEH statistic of each count. Its thresholds are for an hour's vehicles."""
    return np.asarray(np.abs(modelled - counted) * np.sqrt(2 / (modelled + counted) / hours))


def summarise_count_fit(
    matches: CountMatches,
    counted: Floats,
    modelled: Floats,
    hours: float,
    *,
    chosen: Mask | None = None,
) -> CountSummary:
    """Sum up the errors at the `chosen` stations, or at all. Class means draw on every station."""
    chosen = np.ones(len(counted), dtype=bool) if chosen is None else chosen
    classes, is_matched = matches.table["road_class"].to_numpy(), matches.is_matched
    guessed = np.full(len(counted), np.nan)
    guessed[is_matched] = _guess_from_class(counted[is_matched], classes[is_matched])

    def measure(rows: Mask) -> ClassFit:
        has_guess = rows & ~np.isnan(guessed)
        return {
            **_measure_errors(counted[rows], modelled[rows], hours),
            "class_means": _measure_errors(counted[has_guess], guessed[has_guess], hours),
        }

    used = chosen & is_matched
    of_class = {name: used & (classes == name) for name in ROAD_CLASSES}
    return {
        **measure(used),
        "unmatched": int((chosen & ~is_matched).sum()),
        "by_class": {name: measure(rows) for name, rows in of_class.items() if rows.any()},
    }


def _guess_from_class(counted: Floats, classes: np.ndarray) -> Floats:
    """Return the mean of the other counts of each one's class, or of all if it is the only one."""
    _, group, sizes = np.unique(classes, return_inverse=True, return_counts=True)
    of_all = ratio(counted.sum() - counted, np.full(len(counted), len(counted) - 1), np.nan)
    of_class = ratio(np.bincount(group, counted)[group] - counted, sizes[group] - 1, np.nan)
    return np.where(sizes[group] > 1, of_class, of_all)


def _measure_errors(counted: Floats, modelled: Floats, hours: float) -> CountErrors:
    has_any, errors = len(counted) > 0, modelled - counted
    geh = compute_geh(counted, modelled, hours)
    return {
        "stations": len(counted),
        "modelled_over_counted": float(modelled.sum() / counted.sum()) if has_any else None,
        "median_error": float(np.median(np.abs(errors) / counted)) if has_any else None,
        "rmse_over_mean": float(np.mean(errors**2) ** 0.5 / counted.mean()) if has_any else None,
        "geh_under_5": float(np.mean(geh < 5)) if has_any else None,
        "geh_under_10": float(np.mean(geh < 10)) if has_any else None,
        "no_load": float(np.mean(modelled == 0)) if has_any else None,
    }
