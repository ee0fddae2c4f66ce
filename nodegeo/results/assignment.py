"""The result of assigning trips to a table of links."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from nodegeo.assignment.roads import Roads
from nodegeo.assignment.routes import Routes


class KeptPaths(NamedTuple):
    """What another assignment needs to start from this one."""

    roads: Roads
    routes: Routes
    nodes: list[str]
    #: Rows of two nodes: for each link, and for each pair of `routes`.
    link_ends: pd.DataFrame
    pair_ends: pd.DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Assignment:
    """Volumes at user equilibrium. Made by `assign`.

    Attributes
    ----------
    links : pandas.DataFrame
        The links as they were given, with their `volume`, their `time` at that volume, and their
        `cost`, which adds the fixed cost.
    demand : pandas.DataFrame
        `origin`, `destination` and `flow`, with the least `cost`: infinite where there is no path.
    gap : float
        The relative gap that was reached.
    converged : bool
        Whether that is within the gap that was asked for.
    iterations : int
        The rounds of searching for paths and shifting trips among them.
    objective : float
        Beckmann's: the sum, over the links, of the area under their cost curves.
    unassigned : float
        The trips that have no path.
    warnings : list of str
        All that was warned of.
    """

    links: pd.DataFrame
    demand: pd.DataFrame
    gap: float
    converged: bool
    iterations: int
    objective: float
    unassigned: float
    warnings: list[str]
    #: Internal.
    paths: KeptPaths = field(kw_only=True)

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"<Assignment: {len(self.links):,} links, at a gap of {self.gap:.1e}{state}>"
