"""What pages and the terminal say of those who cross the boundary, where they are modelled."""

from collections.abc import Mapping
from typing import Any

_MEANS = {"mean_cost_residents": "residents", "mean_cost_in": "those from outside"}


def list_means_by_side(summary: Mapping[str, Any]) -> list[tuple[str, float]]:
    """Return whose each mean commute is, and that mean. There are none without outside zones."""
    outside = summary.get("outside") or {}
    return [(whose, outside[key]) for key, whose in _MEANS.items() if outside.get(key) is not None]
