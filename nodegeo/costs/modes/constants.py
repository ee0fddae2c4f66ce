"""Fit the modes' constants to the shares that a user gave, or say why they cannot be met."""

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, ratio
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.analysis.mode_choice import Shortfall, Trips, find_shortfall, fit_constants
from nodegeo.costs.modes.options import Constants, ModeCosts
from nodegeo.errors import InputError

_CAUSES = {
    "drive": "`no_car`",
    "transit": "the feeds, and `departure`, `max_walk` and `max_trip` in [transit]",
    "bike": "the streets, and `max_minutes`",
    "walk": "the streets, and `max_minutes`",
}


def fit_mode_constants(costs: ModeCosts, flows: Floats, reporter: Reporter) -> Constants:
    """Return the constants with which flows, by segment and OD pair, split in the given shares."""
    trips, modes, given = costs.list_trips(flows), costs.modes, costs.given
    trips = trips.where(costs.is_resident[trips.area])
    if given.by_zone is None:
        shares = given.overall[modes].to_numpy()
        if (shortfall := find_shortfall(_as_one_area(trips), shares[:, None])).is_unmet.any():
            raise InputError(
                f"{costs.settings.source} cannot be met: {_explain(shortfall, 0, modes)}. Correct "
                f"the shares, or check {_list_causes(shortfall, 0, modes)}."
            )
        return Constants(_fit_overall(costs, trips, shares))

    by_origin = given.by_zone.reindex(costs.zones.origins)[modes].to_numpy().T
    shares = _settle_unmet_zones(costs, trips, np.nan_to_num(by_origin), reporter)
    trips = trips.where(shares.sum(axis=0)[trips.area] > 0)
    if len(trips.flow) == 0:
        raise InputError(
            f"{costs.settings.source} has no zone whose shares can be met. Check that its zones "
            "have workers who find a job, and that the modes serve them."
        )
    commuters = np.bincount(trips.area, trips.flow, shares.shape[1])
    overall = _fit_overall(costs, trips, shares @ commuters / commuters.sum())
    own = fit_constants(trips, shares, costs.settings.sensitivity, overall.to_numpy())
    by_zone = pd.DataFrame(own.T, costs.zones.origins, modes)[commuters > 0]
    return Constants(overall, by_zone)


def _as_one_area(trips: Trips) -> Trips:
    return trips._replace(area=np.zeros_like(trips.area))


def _fit_overall(costs: ModeCosts, trips: Trips, shares: Floats) -> pd.Series:
    start = costs.combination.constants.overall[costs.modes].to_numpy()
    fitted = fit_constants(_as_one_area(trips), shares[:, None], costs.settings.sensitivity, start)
    return pd.Series(fitted[:, 0] - fitted[0, 0], costs.modes)


def _settle_unmet_zones(
    costs: ModeCosts, trips: Trips, shares: Floats, reporter: Reporter
) -> Floats:
    """Return the shares to fit, by mode and origin: all 0 for a zone that is to have none."""
    ids, source, modes = costs.workers.index, costs.settings.source, costs.modes
    has_trips = np.bincount(trips.area, minlength=len(ids)) > 0
    if len(lacking := ids[has_trips & ~shares.any(axis=0)]):
        reporter.warn(
            f"{source} has no shares for {counted(len(lacking), 'zone')} ({listing(lacking, 3)}). "
            "They take the constants that fit all the others together."
        )
    shortfall = find_shortfall(trips, shares)
    if len(unmet := np.flatnonzero(shortfall.is_unmet)) == 0:
        return shares
    worst = unmet[(shortfall.wanted - shortfall.possible)[unmet].argmax()]
    fault = (
        f"{source} cannot be met in {counted(len(unmet), 'zone')} ({listing(ids[unmet], 5)}). In "
        f"{ids[worst]}, {_explain(shortfall, worst, modes)}."
    )
    if costs.settings.unmet == "error":
        raise InputError(
            f"{fault} Correct the shares, or check {_list_causes(shortfall, worst, modes)}. To go "
            'on without them, set unmet = "warn" in [modes].'
        )
    reporter.warn(
        f"{fault} The share of a mode that does not serve a zone goes to its other modes. A zone "
        "whose shares are still not met takes the constants that fit all the others together."
    )
    shares = shares * (trips.add_up(np.isfinite(trips.costs), len(ids)) > 0)
    shares = shares * ratio(np.ones(len(ids)), shares.sum(axis=0), 0.0)
    return np.asarray(shares * ~find_shortfall(trips, shares).is_unmet)


def _name_short_modes(shortfall: Shortfall, area: int, modes: list[str]) -> list[str]:
    return [mode for mode, is_in in zip(modes, shortfall.modes[:, area], strict=True) if is_in]


def _explain(shortfall: Shortfall, area: int, modes: list[str]) -> str:
    names = _name_short_modes(shortfall, area, modes)
    wanted, possible = shortfall.wanted[area], shortfall.possible[area]
    digits = 1 if wanted - possible >= 0.001 else 4
    return (
        f"{' and '.join(names)} {'has' if len(names) == 1 else 'have'} {wanted:.{digits}%}, but "
        f"only {possible:.{digits}%} of the commuters can get to their job that way"
    )


def _list_causes(shortfall: Shortfall, area: int, modes: list[str]) -> str:
    return "; ".join(dict.fromkeys(_CAUSES[m] for m in _name_short_modes(shortfall, area, modes)))
