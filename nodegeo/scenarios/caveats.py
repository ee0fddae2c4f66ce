"""What a user must know before quoting a scenario's differences."""

from collections.abc import Mapping
from typing import Any

from nodegeo._utils.text import amount, counted, listing
from nodegeo.running.relevance import is_random
from nodegeo.scenarios.differences import Difference
from nodegeo.scenarios.worlds import World


def warn_of_difference(world: World, difference: Difference) -> None:
    """Warn of workers cut off, links that nobody uses, reshuffling and noise."""
    figures, warn = difference.figures, world.reporter.warn
    if figures["cut_off"]:
        zones = difference.zones.sort_values("cut_off", ascending=False, kind="stable")
        closes_lengths = any(pick.across is None for pick in world.chain[-1].close)
        cure = " To close a road at one place only, draw a line `across` it."
        warn(
            f"{counted(round(figures['cut_off'], 1), 'worker')} can no longer reach the job they "
            f"had, most of all from {listing(zones['zone'][zones['cut_off'] > 0], 3)}. They are "
            f"not in the time saved with everyone keeping their job.{cure * closes_lengths}"
        )
    if figures["lost_job"] >= 0.5:
        warn(
            f"{figures['lost_job']:,.0f} of the workers who had a job are left without one. They "
            "are not among those worse off, or in the time saved after re-matching. So a shorter "
            "mean commute need not be a gain."
        )
    used = set(difference.streets["way"][difference.streets["load"] > 0])
    links = [touch for touch in world.touches if touch.way is not None]
    if idle := [touch.edit for touch in links if touch.way not in used]:
        warn(
            f"No commuter uses {len(idle)} of {counted(len(links), 'new link')} ({idle[0]}). If "
            "some should, check its speed and direction, and that what it joins is not one-way, "
            "private or behind a gate."
        )
    moved, anyway = (figures[key] for key in ("changed_job", "changed_job_without_edit"))
    is_stochastic = is_random(world.allocation)
    drifts = not is_stochastic and (anyway or 0) >= 0.5
    if is_stochastic and moved:
        warn(_noise(figures))
    if drifts:
        warn(
            f"With damping = {world.damping:g}, {anyway:,.0f} would change job with no edit at "
            f"all, beside {moved:,.0f} with it. To see the edit alone, put `prior` and `damping` "
            "under [allocation] instead."
        )
    elif world.allocation.method == "sweep" and figures["knock_on"]:
        far = f", up to {km:,.1f} km from it" if (km := figures["knock_on_km"]) else ""
        warn(
            f"The sweep reshuffles: {amount(figures['knock_on'])} of the {amount(moved)} workers "
            f"who change job live in zones whose own commutes the edit does not touch{far}. Trust "
            'totals more than single flows, or use method = "expected".'
        )


def _noise(figures: Mapping[str, Any]) -> str:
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
        text += f" The mean commute changes by {change:+.3f}, {verdict} its noise of {spread:.3f}."
    return f"{text} {cure}"
