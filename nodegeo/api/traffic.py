"""The calls that assign trips to any table of links."""

from collections.abc import Hashable, Iterable

import pandas as pd

from nodegeo._utils.progress import CallReporter, ProgressCallback
from nodegeo.config.arguments import TableSource
from nodegeo.config.reader import validate_arguments
from nodegeo.config.traffic import ConvergenceSettings
from nodegeo.config.types import FilePath
from nodegeo.errors import InputError
from nodegeo.inputs.link_tables import read_demand, read_links
from nodegeo.inputs.tntp import read_tntp_links, read_tntp_trips
from nodegeo.model.link_assignment import assign_to_links
from nodegeo.results.assignment import Assignment


def assign(
    links: TableSource,
    demand: TableSource,
    *,
    gap: float = 1e-4,
    no_through: Iterable[Hashable] | None = None,
    max_iterations: int = 500,
    start: Assignment | None = None,
    progress: ProgressCallback | None = None,
) -> Assignment:
    """Assign trips to links, so that nobody can lower their cost by taking another path.

    A link costs ``free_flow_time * (1 + alpha * (volume / capacity) ** beta) + fixed_cost``.

    Parameters
    ----------
    links : DataFrame or path
        A row for each one-way link: `from_node`, `to_node`, `free_flow_time`, `capacity`, `alpha`,
        `beta`, and optionally `fixed_cost`. Or a TNTP network.
    demand : DataFrame or path
        `origin` and `destination`, which are nodes, and `flow`. Or a TNTP table of trips.
    gap : float
        The relative gap at which to stop.
    no_through : list, optional
        Nodes at which a path may start or end, but which it may not pass.
    max_iterations : int
        If the gap is not reached by then, the result says so and there is a warning.
    start : Assignment, optional
        An earlier one to start from. Its links and trips may differ from these.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    Assignment

    Raises
    ------
    InputError
        If a column is missing, or a number is negative or is none.

    Examples
    --------
    >>> links = pd.DataFrame({"from_node": 1, "to_node": 2, "free_flow_time": [10, 20]})
    >>> links = links.assign(capacity=100, alpha=1, beta=1)
    >>> demand = pd.DataFrame({"origin": [1], "destination": [2], "flow": [400]})
    >>> nodegeo.assign(links, demand).links["volume"].round().tolist()
    [300.0, 100.0]
    """
    settings = validate_arguments(ConvergenceSettings, locals(), "assign")
    if not isinstance(start, Assignment | None):
        raise InputError("assign: `start` must be what an earlier call of assign returned.")
    with CallReporter(progress) as reporter:
        table = read_links(links, no_through, reporter)
        trips = read_demand(demand, table.nodes, reporter)
        return assign_to_links(table, trips, settings, start.paths if start else None, reporter)


def read_tntp(
    network: FilePath,
    trips: FilePath,
    *,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
    progress: ProgressCallback | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame, list[int]]:
    """Read a test problem in the TNTP format, for `assign`.

    Parameters
    ----------
    network, trips : path
        The files, usually named ``*_net.tntp`` and ``*_trips.tntp``.
    toll_weight, distance_weight : float, optional
        What a unit of toll, and of length, adds to a link's `fixed_cost`. By default they are the
        file's own factors, or else 0.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    links, demand : pandas.DataFrame
    no_through : list of int
        The nodes below the file's first through node.

    Raises
    ------
    InputError
        If a file is not in that format.

    Examples
    --------
    >>> files = "sample_data/two_routes_net.tntp", "sample_data/two_routes_trips.tntp"
    >>> links, demand, no_through = nodegeo.read_tntp(*files)
    >>> nodegeo.assign(links, demand, no_through=no_through).converged
    True
    """
    with CallReporter(progress) as reporter, reporter.stage("Reading the network"):
        links, no_through = read_tntp_links(
            network, toll_weight, distance_weight, reporter=reporter
        )
        return links, read_tntp_trips(trips, reporter=reporter), no_through
