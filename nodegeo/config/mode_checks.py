"""Check [modes], and the scenarios that edit transit, against the rest of a configuration."""

from collections.abc import Sequence

from nodegeo.config.modes import DRIVE, ModeSettings
from nodegeo.config.network import NetworkSettings
from nodegeo.config.scenario import Scenario
from nodegeo.config.transit import TRANSIT, TransitSettings


def check_modes(
    modes: ModeSettings | None,
    network: NetworkSettings,
    transit: TransitSettings | None,
    scenarios: Sequence[Scenario],
    has_own_costs: bool,
) -> None:
    """Raise a ValueError that ends a sentence about the configuration, if anything clashes."""
    if modes and network.mode != DRIVE:
        raise ValueError(f'has [modes], and mode = "{network.mode}" in [network]. Remove one.')
    if modes and modes.costs.transit and transit and transit.feeds:
        raise ValueError("has both `feeds` in [transit] and `transit` in [modes.costs]. Keep one.")
    for scenario in scenarios:
        where = f"in the scenario '{scenario.name}'"
        for key in ("modes", "mode_costs"):
            if getattr(scenario, key) and not modes:
                raise ValueError(f"has `{key}` {where}, but no [modes]. Add that, or remove it.")
        for mode, matrix in scenario.mode_costs or ():
            if matrix and modes and not getattr(modes.costs, mode):
                raise ValueError(
                    f"has `{mode}` in `mode_costs` {where}, but the base has no matrix for it. "
                    "Give that in [modes.costs]."
                )
        if not (keys := scenario.transit_edits):
            continue
        if has_own_costs or (modes and modes.costs.transit):
            raise ValueError(
                f"has `{keys[0]}` {where}, but a matrix of costs has no timetable. Give the "
                "scenario a matrix of its own, in `costs` or `mode_costs`."
            )
        if not modes and network.mode != TRANSIT:
            raise ValueError(
                f"has `{keys[0]}` {where}, but nobody can take transit. Add [modes] with today's "
                f'`shares`, if only {{ drive = 1 }}; or set mode = "{TRANSIT}" in [network].'
            )
