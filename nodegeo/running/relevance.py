"""Which settings each method uses, so that none is given in vain without a word."""

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.config import AllocationSettings
from nodegeo.hazards import PLAIN_HAZARD

_WITH_A_HAZARD = ("race", "expected", "offers", "cells")
#: A typical pair of a town's zones is further apart than the first, and of a state's nearer.
_LIKELY_MINUTES = (1.0, 240.0)
_USED_BY = {
    "origin_multiplier": _WITH_A_HAZARD,
    "destination_multiplier": _WITH_A_HAZARD,
    "ties": ("sweep", "offers"),
    "passes": ("offers",),
    **dict.fromkeys(("time_step", "max_steps", "kernel", "acceptance"), ("cells",)),
}


def is_set(settings: AllocationSettings, key: str) -> bool:
    """Tell whether a setting differs from its default."""
    value = getattr(settings, key)
    default = PLAIN_HAZARD if key == "hazard" else AllocationSettings.model_fields[key].default
    return value is not None and (default is None or value != default)


def is_random(settings: AllocationSettings) -> bool:
    """Tell whether the result depends on the seed."""
    return settings.method in ("race", "offers") or (
        settings.method == "sweep" and settings.ties == "random"
    )


def warn_of_idle_settings(
    settings: AllocationSettings, unit: str | None, reporter: Reporter
) -> None:
    """Warn of settings that have no effect, and of defaults that do not suit the costs' unit."""
    method = settings.method

    for key, methods in _USED_BY.items():
        if is_set(settings, key) and method not in methods:
            users = listing(f'"{name}"' for name in methods)
            reporter.warn(f'`{key}` has no effect with method = "{method}". It is for {users}.')
    if method == "offers" and settings.ties == "shared":
        reporter.warn('Offers are whole and cannot be "shared", so `ties` is taken as "ordered".')
    if method == "offers" and is_set(settings, "pull"):
        reporter.warn(
            'With method = "offers" a cheaper offer is less often accepted, so a strong `pull` '
            'can shrink the flow that it is meant to draw. "expected" and "race" do not do that.'
        )
    if method == "cells" and is_set(settings, "kernel") and is_set(settings, "pull"):
        reporter.warn("`pull` has no effect with a kernel of your own. Put it in the kernel.")
    if is_set(settings, "damping") and settings.prior is None:
        reporter.warn(
            "`damping` in [allocation] has no effect without `prior`. For a scenario to start from "
            "the base, put `damping` in the scenario."
        )
    if is_set(settings, "draws") and not is_random(settings):
        reporter.warn(
            f'method = "{method}" gives the same flows in every draw, so `draws` has no effect. '
            'It is for "race", "offers", and the sweep with ties = "random".'
        )
    if unit not in (None, "minutes", "generalised minutes") and method in _WITH_A_HAZARD:
        if settings.hazard is None:
            reporter.warn(
                f"The default hazard is for minutes, but costs are in {unit}. Set `hazard`, or fit "
                "one with `nodegeo calibrate`."
                + ' If they are minutes, set unit = "minutes".'
                * (unit == "cost units")
            )
        if method == "cells" and not is_set(settings, "time_step"):
            reporter.warn(f"The default `time_step` is 5 minutes, but costs are in {unit}. Set it.")


def warn_of_unlikely_minutes(
    settings: AllocationSettings, costs: Floats, reporter: Reporter
) -> None:
    """Warn if the default hazard meets a matrix with no unit, whose costs look like no minutes."""
    if settings.hazard is not None or settings.method not in _WITH_A_HAZARD:
        return
    sample = costs.ravel()[:: max(1, costs.size // 100_003)]
    sample = sample[np.isfinite(sample) & (sample > 0)]
    if len(sample) and not _LIKELY_MINUTES[0] <= np.median(sample) <= _LIKELY_MINUTES[1]:
        reporter.warn(
            f"The default hazard is for minutes, but a typical cost is {np.median(sample):,.4g}. "
            "Give costs in minutes, or set `hazard`."
        )
