"""The settings of ``[accessibility]``, and their defaults for each unit of cost."""

from typing import Annotated

from pydantic import Field, field_validator

from nodegeo.analysis.access import Reach
from nodegeo.config.types import ONE_OR_MORE, Name, Positive, Section

_IN_MINUTES = Reach((15.0, 30.0, 45.0), 10.0)
_DEFAULTS = {
    unit: reach
    for units, reach in (
        ("minutes, generalised minutes", _IN_MINUTES),
        ("seconds, second, sec, s", Reach((900.0, 1800.0, 2700.0), 600.0)),
        ("hours, hour, h", Reach((0.25, 0.5, 0.75), 1 / 6)),
        ("km, kilometres, kilometers", Reach((5.0, 10.0, 20.0), 5.0)),
        ("miles, mile, mi", Reach((3.0, 6.0, 12.0), 3.0)),
        ("metres, meters, m", Reach((5000.0, 10_000.0, 20_000.0), 5000.0)),
    )
    for unit in units.split(", ")
}


class AccessSettings(Section):
    """What counts as within reach. The defaults go by the unit of the costs."""

    #: The costs within which jobs are counted. Default: `[15, 30, 45]` minutes, or `[5, 10, 20]`
    #: km.
    within: (
        Annotated[tuple[Positive, ...], Field(min_length=1, max_length=24), ONE_OR_MORE] | None
    ) = None
    #: With decay, a job counts half as much with each such cost. Default: 10 minutes, or 5 km.
    half_life: Positive | None = None
    #: Further columns of the zones to count, such as `["schools", "clinics"]`.
    count: Annotated[tuple[Name, ...], ONE_OR_MORE] = ()

    @field_validator("within")
    @classmethod
    def _sort_limits(cls, limits: tuple[float, ...] | None) -> tuple[float, ...] | None:
        return limits and tuple(sorted({float(f"{limit:.12g}") for limit in limits}))

    def choose_reach(self, unit: str) -> Reach:
        """Fill in the defaults. In an unknown unit, the half-life keeps step with the limits."""
        usual = _DEFAULTS.get(unit.casefold())
        within = self.within or (usual or _IN_MINUTES).within
        half_life = usual.half_life if usual else within[(len(within) - 1) // 2] / 3
        return Reach(within, self.half_life or half_life)

    def is_guessed(self, unit: str) -> bool:
        """Tell whether the limits are those for minutes, for want of a known unit."""
        return self.within is None and unit.casefold() not in _DEFAULTS
