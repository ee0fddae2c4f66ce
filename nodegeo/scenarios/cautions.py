"""What must be known of a scenario before its figures are quoted."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.text import amount, counted, listing
from nodegeo.analysis.changes import KEEPING
from nodegeo.network.geography import Shapes
from nodegeo.network.naming.labels import cite_zones
from nodegeo.network.tag_rules import STREET_CLASSES
from nodegeo.scenarios import EditReport
from nodegeo.scenarios.differences import Difference
from nodegeo.scenarios.models import Case
from nodegeo.scenarios.traffic_changes import CONVERGENCE

_MINOR = ("unclassified", "residential", "living_street", "service", "track")
#: A minor street is named if it gains this share of what the closed road loses, and so many
#: commuters. Any street can carry fewer.
_LEAK_SHARE, _LEAK_COMMUTERS = 0.1, 100
_DOUBTFUL_SHARE = 0.25
# A layer's coordinates are rounded to seven decimals.
_ON_IT_DEGREES = 2e-7


def warn_of_difference(case: Case, difference: Difference) -> None:
    """Warn of workers cut off, leaks, links that nobody uses, reshuffling and noise."""
    figures, warn = difference.figures, case.reporter.warn
    settings = case.model.settings.allocation
    if figures["cut_off"]:
        zones = difference.zones.sort_values("cut_off", ascending=False, kind="stable")
        worst = case.model.zones.iloc[zones.index[zones["cut_off"] > 0]]
        cure = ""
        if any(pick.across is None for pick in case.chain[-1].close):
            cure = " To close a road at one place only, draw a line `across` it."
        warn(
            f"{counted(round(figures['cut_off'], 1), 'worker')} can no longer reach the job they "
            f"had, most of all from {listing(cite_zones(worst, case.model.streets), 3)}. They "
            f"are not in the time saved with everyone keeping their job.{cure}"
        )
    if figures["lost_job"] >= 0.5:
        warn(
            f"{figures['lost_job']:,.0f} of the workers who had a job are left without one. They "
            "are not among those worse off, or in the time saved after re-matching. So a shorter "
            "mean commute need not be a gain."
        )
    for edit in case.edits:
        if edit.kind in ("close", "direction") and edit.shape:
            _warn_of_minor_streets(case, edit, difference.streets)
    used = set(difference.streets["way"][difference.streets["load"] > 0])
    links = [edit for edit in case.edits if edit.way is not None]
    if idle := [link.edit for link in links if link.way not in used]:
        warn(
            f"No commuter uses {len(idle)} of {counted(len(links), 'new link')} ({idle[0]}). If "
            "some should, check its speed and direction, and that what it joins is not one-way, "
            "private or behind a gate."
        )
    _warn_of_convergence(case, figures)
    moved, anyway = (figures[key] for key in ("changed_job", "changed_job_without_edit"))
    if settings.is_random and moved:
        warn(_describe_noise(figures))
    if not settings.is_random and (anyway or 0) >= 0.5:
        warn(
            f"With damping = {case.damping:g}, {anyway:,.0f} would change job with no edit at "
            f"all, beside {moved:,.0f} with it. To see the edit alone, put `prior` and `damping` "
            "under [allocation] instead."
        )
    elif settings.chosen.has_steps and figures["knock_on"]:
        far = f", up to {km:,.1f} km from it" if (km := figures["knock_on_km"]) else ""
        warn(
            f"The {settings.method} reshuffles: {amount(figures['knock_on'])} of the "
            f"{amount(moved)} workers who change job live in zones whose own commutes the edit "
            f"does not touch{far}. Trust totals more than single flows, or use "
            'method = "expected".'
        )


def _warn_of_convergence(case: Case, figures: Mapping[str, Any]) -> None:
    """Say so if the saving of a scenario with traffic is no larger than its own doubt."""
    for ending, when in ((KEEPING, "with everyone keeping their job"), ("", "after re-matching")):
        saved, doubt = (
            figures[f"cost_saved{ending}"],
            figures.get(f"cost_saved{ending}{CONVERGENCE}"),
        )
        if doubt and doubt > _DOUBTFUL_SHARE * abs(saved):
            case.reporter.warn(
                f"Commuters' total cost changes by {-saved:+z,.0f} {figures['cost_unit']} {when}, "
                f"and {doubt:,.0f} either way could be lack of convergence. For a firmer figure, "
                "lower `gap` in [traffic]."
            )
            return


def _warn_of_minor_streets(case: Case, edit: EditReport, streets: gpd.GeoDataFrame) -> None:
    """Name the minor streets that take up a closed road's load."""
    closed = streets.iloc[
        streets.sindex.query(_list_middles(edit.shape), "dwithin", distance=_ON_IT_DEGREES)[1]
    ]
    # By direction, since a street that is made one-way may gain one way what it loses the other.
    lost = -closed[["change_forward", "change_backward"]].clip(upper=0).sum(axis=1)
    if not lost.any():
        return
    ranks = pd.Index(STREET_CLASSES)
    road_rank = ranks.get_indexer(closed["highway"])[lost.argmax()]
    is_minor = streets["highway"].isin(_MINOR) & (ranks.get_indexer(streets["highway"]) > road_rank)
    is_new = streets["way"].isin([each.way for each in case.edits])
    least = np.maximum(max(_LEAK_SHARE * lost.max(), _LEAK_COMMUTERS), streets["noise"].fillna(0))
    leaks = streets[is_minor & ~is_new & (streets["change"] >= least)]
    if leaks.empty:
        return
    by_street = (
        leaks.assign(
            label=leaks["name"].where(leaks["name"] != "", "way " + leaks["way"].astype(str))
        )
        .groupby(["label", "highway"], as_index=False)
        .agg(change=("change", "max"), metres=("metres", "sum"))
        .sort_values(["change", "metres"], ascending=False)
    )
    named = [
        f"{row.label} ({row.highway}, {row.metres:,.0f} m, {row.change:,.0f} more commuters)"
        for row in by_street.itertuples()
    ]
    case.reporter.warn(
        f"Minor streets take up the load of {edit.kind} = {{ {edit.edit} }}: {listing(named, 6)}. "
        "They may not carry so many, so the delay may be understated. If they are no real way "
        "round, close them too."
    )


def _list_middles(shape: shapely.Geometry) -> Shapes:
    """Return the middle of each straight piece of some lines. Its ends touch other streets too."""
    points, line = shapely.get_coordinates(shapely.get_parts(shape), return_index=True)
    return np.asarray(shapely.points((points[1:] + points[:-1])[line[1:] == line[:-1]] / 2))


def _describe_noise(figures: Mapping[str, Any]) -> str:
    cure = 'Raise `draws`, or use method = "expected", which has none.'
    if figures["changed_job_without_edit"] is None:
        return f"Its differences include noise, which noise_runs = 0 leaves unmeasured. {cure}"
    text = (
        f"Noise: another seed alone changes the job of {figures['changed_job_without_edit']:,.0f} "
        f"workers. With the same seed, this scenario changes that of {figures['changed_job']:,.0f}."
    )
    change, spread = figures["mean_cost_change"], figures["mean_cost_change_noise"]
    if change is not None and spread is not None:
        verdict = "more than" if abs(change) > spread else "within"
        text += f" The mean commute changes by {change:+z.3f}, {verdict} its noise of {spread:.3f}."
    return f"{text} {cure}"
