"""What a way's tags say of its lanes, its capacity and its delay curve."""

import math
import re
from collections.abc import Sequence
from statistics import fmean

from nodegeo.network.tag_rules import WayUse
from nodegeo.network.ways import Tags

#: Columns of `Streets.ways`, with NaN for what is not stated. A capacity is vehicles an hour.
LANE_COLUMNS = (
    *("lanes_forward", "lanes_backward", "capacity_forward", "capacity_backward"),
    *("alpha_forward", "alpha_backward", "beta_forward", "beta_backward"),
)
_KEYS = {"lanes", "lanes:forward", "lanes:backward", "capacity:forward", "capacity:backward"}
_KEYS |= {"alpha", "beta", "alpha:backward", "beta:backward", "connector"}
_UNSTATED = (math.nan,) * len(LANE_COLUMNS)
_MOST_LANES, _STEEPEST = 30, 30
_CONNECTOR_CAPACITY = 999_999
_THOUSANDS = re.compile(r"(?<=\d)[, \u00a0](?=\d{3}\b)")


def read_lanes(variants: Sequence[Tags], use: WayUse) -> tuple[float, ...]:
    """Return a way's values of `LANE_COLUMNS`. One that cannot be right counts as not stated."""
    tags = variants[0]
    if _KEYS.isdisjoint(tags):
        return _UNSTATED

    def read(key: str, most: float = math.inf, *, may_be_zero: bool = False) -> float:
        value = _parse_mean(tags.get(key, ""))
        return value if 0 <= value < most and (value or may_be_zero) else math.nan

    def read_curve(key: str, most: float) -> tuple[float, float]:
        backward_key = f"{key}:backward" if f"{key}:backward" in tags else key
        return read(key, most, may_be_zero=True), read(backward_key, most, may_be_zero=True)

    if tags.get("connector") == "yes":  # It stands for many streets, and never fills.
        return 1, 1, _CONNECTOR_CAPACITY, _CONNECTOR_CAPACITY, 0, 0, 1, 1
    both = read("lanes", _MOST_LANES)
    forward, backward = read("lanes:forward", _MOST_LANES), read("lanes:backward", _MOST_LANES)
    if use.forward and use.backward:
        # An odd lane is most often for turning, and a single one serves both directions.
        rest = [
            both - other if both > other else both // 2 or both for other in (backward, forward)
        ]
    else:
        rest = [both if use.forward else math.nan, both if use.backward else math.nan]
    return (
        rest[0] if math.isnan(forward) else forward,
        rest[1] if math.isnan(backward) else backward,
        read("capacity:forward"),
        read("capacity:backward"),
        *read_curve("alpha", math.inf),
        *read_curve("beta", _STEEPEST),
    )


def _parse_mean(text: str) -> float:
    """Read "2", "1,800", "0,15", or the mean of "2;3"."""
    text = text if text.startswith("0") else _THOUSANDS.sub("", text)
    try:
        return fmean(float(part) for part in re.split(r"[;|]", text.replace(",", ".")))
    except ValueError:
        return math.nan
