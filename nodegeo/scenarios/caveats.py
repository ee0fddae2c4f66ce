"""What a user must know before quoting a scenario's differences."""

from collections.abc import Mapping
from typing import Any

from nodegeo.errors import amount, counted, listing
from nodegeo.relevance import is_random
from nodegeo.scenarios.differences import Difference
from nodegeo.scenarios.worlds import World


def warn_of_difference(world: World, difference: Difference) -> None:
    """Warn of workers cut off, links that nobody uses, reshuffling and noise."""
    figures, warn = difference.figures, world.reporter.warn
    if figures["cut_off"]:
        zones = difference.zones.sort_values("cut_off", ascending=False, kind="stable")
        warn(
            f"{counted(round(figures['cut_off'], 1), 'worker')} can no longer reach the job they "
            f"had, most of all from {listing(zones['zone'][zones['cut_off'] > 0], 3)}. They are "
            "not in the time saved with everyone keeping their job. To close a road at one place "
            "only, draw a line `across` it."
        )
    streets = difference.streets
    is_new = streets["way"] < 0
    if world.chain[-1].add and not streets["load"][is_new].any():
        warn(
            "No commuter uses the new links. If some should, check their speed and direction, and "
            "that what they join is not one-way, private or behind a gate."
        )
    if world.allocation.method == "sweep" and figures["knock_on"]:
        far = figures["knock_on_km"]
        warn(
            f"The sweep reshuffles: {amount(figures['knock_on'])} of the "
            f"{amount(figures['changed_job'])} workers who change job live in zones whose own "
            "commutes the edit does not touch"
            + (f", up to {far:,.1f} km from it" if far else "")
            + '. Trust totals more than single flows, or use method = "expected".'
        )
    moved, anyway = (figures[key] for key in ("changed_job", "changed_job_without_edit"))
    if is_random(world.allocation) and moved:
        warn(_noise(figures))
    elif world.damping and not is_random(world.allocation) and anyway >= 0.5:
        warn(
            f"With damping = {world.damping:g}, {anyway:,.0f} workers would change job with no "
            f"edit at all, beside {moved:,.0f} with it. To see the edit alone, put `prior` and "
            "`damping` under [allocation] instead."
        )


def _noise(figures: Mapping[str, Any]) -> str:
    cure = 'Raise `draws`, or use method = "expected", which has none.'
    if figures["changed_job_without_edit"] is None:
        return f"Its differences include noise, which noise_runs = 0 leaves unmeasured. {cure}"
    text = (
        f"Noise: {amount(round(figures['changed_job']))} workers change job, and "
        f"{amount(round(figures['changed_job_without_edit']))} would with no edit and another seed."
    )
    change, spread = figures["mean_cost_change"], figures["mean_cost_change_noise"]
    if change is not None and spread is not None:
        verdict = "more than" if abs(change) > spread else "within"
        text += f" The mean commute changes by {change:+.3f}, {verdict} its noise of {spread:.3f}."
    return f"{text} {cure}"
