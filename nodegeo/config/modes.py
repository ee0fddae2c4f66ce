"""The settings of ``[modes]``: the shares to meet, the logit, and each mode's own costs."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from nodegeo._utils.text import listing, suggestion
from nodegeo.config.network import CostSettings
from nodegeo.config.types import (
    ONE_OR_MORE,
    Name,
    Positive,
    Section,
    TableFile,
    Tabular,
    as_words,
    choice,
    refuse_switch,
)
from nodegeo.inputs.mode_shares import MODES

DRIVE = "drive"
#: The cars of each commuter who goes by car, as driver or passenger: 1.07 people to a car.
CARS_PER_CAR_COMMUTER = 0.93
#: Minutes, for transit in a scenario whose base has none. It is assumed, and fitted to nothing.
TRANSIT_CONSTANT = 20.0
_EXAMPLE = "shares = { drive = 0.7, transit = 0.15, bike = 0.05, walk = 0.1 }"
_ROUNDED = 0.02


def _check_shares(value: Any) -> Any:
    """Return overall shares by mode, adding up to 1. A table by zone is checked when it is read."""
    if not isinstance(value, Mapping):
        return value
    shares = dict.fromkeys(MODES, 0.0)
    for name, share in value.items():
        word = as_words(name).replace(" ", "_")
        mode = next((mode for mode, names in MODES.items() if word in names), None)
        if mode is None:
            raise ValueError(
                f"names '{name}', which is no mode.{suggestion(word, MODES)} Add its share to one "
                f"of {listing(MODES)}."
            )
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) < 1e300:
            raise ValueError(f"has {name} = {share!r}. Give a number of 0 or more.")
        shares[mode] += float(share)
    total = sum(shares.values())
    are_counts = total > 100 and all(share.is_integer() for share in shares.values())
    if not are_counts and min(abs(total - 1), abs(total / 100 - 1)) > _ROUNDED:
        raise ValueError(
            f"adds up to {total:.4g}. Give shares that add up to 1 or to 100, or else the numbers "
            "of commuters. Leave out those who work at home."
        )
    total = 1.0 if abs(total - 1) < 1e-12 else total
    return {mode: share / total for mode, share in shares.items() if share}


class ModeWeights(Section):
    """What a minute by each mode feels like, in minutes of driving."""

    transit: Positive = 1.0
    bike: Positive = 1.5
    walk: Positive = 1.5


class ModeMatrices(Section):
    """The user's own minutes. Those of driving are ``[costs]``."""

    transit: CostSettings | None = None
    bike: CostSettings | None = None
    walk: CostSettings | None = None


Mode = Annotated[str, choice(*MODES)]
Minutes = Annotated[float, Field(ge=-600, le=600), BeforeValidator(refuse_switch)]


class ModeSettings(TableFile):
    #: Today's, of residents, as in `{ drive = 0.8, transit = 0.1, walk = 0.1 }`: fractions, per
    #: cent or commuters. Or a table with `zone` and a column for each mode, in which a zone with no
    #: row takes the constants that fit the others together.
    shares: Annotated[Tabular, AfterValidator(_check_shares)] = None
    #: Or `"warn"`: where a zone's share of a mode cannot be met, it goes to the others.
    unmet: Annotated[str, choice("error", "warn")] = "error"
    #: The groups of workers who cannot drive.
    no_car: Annotated[tuple[Name, ...], ONE_OR_MORE] = ()
    #: The logit's coefficient, per minute of driving.
    sensitivity: Annotated[Positive, Field(ge=0.001, le=1)] = 0.05
    #: What a minute of each feels like, in minutes of driving.
    weights: ModeWeights = ModeWeights()
    #: The longest that anyone walks or cycles.
    max_minutes: Positive = 120.0
    #: Minutes added to transit's cost in a scenario, if the base has no transit. Default: 20.
    transit_constant: Minutes | None = None
    #: Your own minutes for `transit`, `bike` or `walk`, each with the keys of `[costs]`, as in `{
    #: transit = { file = "skims.omx", matrix = "BUS", unit = "minutes" } }`.
    costs: ModeMatrices = ModeMatrices()

    @model_validator(mode="after")
    def _require_shares(self) -> Self:
        if self.shares is None:
            raise ValueError(
                "has no `shares`, and they differ too much between cities to be guessed. Give "
                f"today's shares of commuters, from a census or a survey, as in {_EXAMPLE}; or a "
                'table of them by zone, as shares = "shares.csv".'
            )
        return self

    @property
    def source(self) -> str:
        """What to call the shares in a message."""
        return self.shares.name if isinstance(self.shares, Path) else "`shares` in [modes]"
