"""Warn of settings that are given in vain, and of defaults that do not suit the costs."""

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.allocation.methods import METHODS
from nodegeo.allocation.problem import Problem
from nodegeo.config.allocation import AllocationSettings
from nodegeo.config.hazard import AUTO, PLAIN_HAZARD

#: A typical pair of a town's zones is further apart than the first, and of a state's nearer.
_LIKELY_MINUTES = (1.0, 240.0)


def warn_of_idle_settings(
    settings: AllocationSettings,
    problem: Problem,
    unit: str | None,
    reporter: Reporter,
    *,
    has_prior: bool,
) -> None:
    """Warn of settings that have no effect, and of defaults that are for another unit."""
    method = settings.chosen
    for key in AllocationSettings.model_fields:
        users = [f'"{name}"' for name, other in METHODS.items() if key in other.settings]
        # A hazard may stay as one switches methods.
        if users and key not in ("hazard", *method.settings) and settings.is_set(key):
            reporter.warn(
                f'`{key}` has no effect with method = "{method.name}". It is for {listing(users)}.'
            )
    if settings.hazard == AUTO and not method.has_terms:
        instead = f" It has the constant {PLAIN_HAZARD}." if "hazard" in method.settings else ""
        reporter.warn(
            f'hazard = "{AUTO}" has no effect with method = "{method.name}". It is for "race" and '
            f'"expected".{instead}'
        )
    for caveat in method.find_caveats(problem):
        reporter.warn(caveat)
    if settings.is_set("damping") and not has_prior:
        reporter.warn(
            "`damping` in [allocation] has no effect without `prior`. For a scenario to start from "
            "the base, put `damping` in the scenario."
        )
    if settings.is_set("draws") and not settings.is_random:
        reporter.warn(
            f'method = "{method.name}" gives the same flows in every draw, so `draws` has no '
            'effect. It is for "race", "offers", and the sweep with ties = "random".'
        )
    if unit in (None, "minutes", "generalised minutes"):
        return
    if "hazard" in method.settings and settings.hazard is None:
        cure = ' If they are minutes, set unit = "minutes".' if unit == "cost units" else ""
        reporter.warn(
            f"The default hazard is for minutes, but costs are in {unit}. Set `hazard`, or fit "
            f"one with `nodegeo calibrate`.{cure}"
        )
    if "time_step" in method.settings and not settings.is_set("time_step"):
        reporter.warn(f"The default `time_step` is 5 minutes, but costs are in {unit}. Set it.")


def warn_of_unlikely_minutes(
    settings: AllocationSettings, costs: Floats, reporter: Reporter
) -> None:
    """Warn if the default hazard meets a matrix with no unit, whose costs look like no minutes."""
    if settings.hazard is not None or "hazard" not in settings.chosen.settings:
        return
    sample = costs.ravel()[:: max(1, costs.size // 100_003)]
    sample = sample[np.isfinite(sample) & (sample > 0)]
    if len(sample) and not _LIKELY_MINUTES[0] <= np.median(sample) <= _LIKELY_MINUTES[1]:
        reporter.warn(
            f"The default hazard is for minutes, but a typical cost is {np.median(sample):,.4g}. "
            "Give costs in minutes, or set `hazard`."
        )
