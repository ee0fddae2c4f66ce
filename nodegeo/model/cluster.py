"""Spread a run's blocks of the skim matrix, and its draws, over a Dask cluster.

Each draw has its own seed and the draws are taken in order, so it does not matter which worker
makes one, or how often it is begun. Dask is imported only once a cluster is asked for.
"""

import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Progress, Reporter, no_progress
from nodegeo._utils.threads import available_threads, slices
from nodegeo.allocation.outcome import Outcome
from nodegeo.allocation.problem import merge_problems
from nodegeo.allocation.solve import make_draw
from nodegeo.errors import InputError, NodegeoError
from nodegeo.model.problems import TripDistribution
from nodegeo.routing.graph_skims import GraphSkims
from nodegeo.routing.skims import HeldSkims, MatrixSkims, Skims

_PAIRS_PER_BLOCK = 8_000_000
_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 2
_SECONDS_WITHOUT_WORKERS = 120
_ALONE = "or leave out the scheduler to run on this machine alone"


@contextmanager
def connect_cluster(scheduler: Any, reporter: Reporter) -> Iterator["Cluster | None"]:
    """Yield the cluster of an address or of a Dask client, which is left open; or None for None."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask, from the extra nodegeo[dask]. Install it with "
            f'`pip install "dask[distributed]"`, {_ALONE}.'
        ) from None
    client = scheduler if isinstance(scheduler, Client) else _open_client(scheduler)
    cluster = Cluster(client, reporter)
    try:
        cluster.check_versions()
        yield cluster
    finally:
        cluster.release()
        if client is not scheduler:
            client.close()


def _open_client(address: Any) -> Any:
    from distributed import Client

    unusable = InputError(
        f"The scheduler is {address!r}. Give the address that `dask scheduler` prints, such as "
        "tcp://10.0.0.5:8786."
    )
    if not isinstance(address, str) or not address.strip():
        raise unusable
    try:
        return Client(address.strip(), timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (ValueError, TypeError):
        raise unusable from None
    except OSError:
        raise NodegeoError(
            f"No Dask scheduler answers at {address}. Check the address and that `dask scheduler` "
            f"is running there, {_ALONE}."
        ) from None


class Cluster:
    """Runs functions on the workers, and keeps what they need there."""

    def __init__(self, client: Any, reporter: Reporter) -> None:
        self._client, self._reporter, self._address = client, reporter, client.scheduler.address
        self._shared: dict[str, Any] = {}

    def check_versions(self) -> None:
        """Refuse a cluster on which the results might not be this machine's."""

        # Nested, so that it travels whole to a machine that has no nodegeo to find it in.
        def name_installation() -> str:
            """Name the version, and its source: an install from git changes under one version."""
            try:
                from nodegeo import version
            except ImportError:
                return "no nodegeo"
            files = Path(version.__file__).parent.rglob("*.py")
            source = "".join(sorted(file.read_text("utf-8") for file in files))
            return f"nodegeo {version.__version__} ({sha256(source.encode()).hexdigest()[:7]})"

        with self._explain_faults():
            installed = {self._address: self._client.run_on_scheduler(name_installation)}
            installed |= self._client.run(name_installation, on_error="ignore")
        ours = name_installation()
        for address, theirs in installed.items():
            if theirs != ours:
                raise NodegeoError(
                    f"{address} has {theirs}, and this machine has {ours}. Install the same on the "
                    "scheduler and on every worker, and start them again."
                )

    def count_slots(self) -> int:
        """Count the tasks that the workers can run at once."""
        with self._explain_faults():
            return int(sum(self._client.nthreads().values()))

    def share(self, value: Any) -> Any:
        """Send a value, unless an equal one was sent, and return what gives a task its pickle.

        It goes as a task, which the scheduler keeps, so it outlives any worker that holds it.
        """
        import cloudpickle

        try:
            packed = cloudpickle.dumps(value)
        except Exception as error:
            raise InputError(
                f"A function in the settings cannot be sent to the cluster ({error}). Make it use "
                f"no open file, lock or connection, {_ALONE}."
            ) from error
        key = f"nodegeo-input-{sha256(packed).hexdigest()}"
        if key not in self._shared:
            with warnings.catch_warnings(), self._explain_faults():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._shared[key] = self._client.submit(bytes, packed, key=key)
        return self._shared[key]

    def start(self, name: str, work: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task. What it returns stands for its answer, in `wait_for` or in another task."""
        with self._explain_faults():
            return self._client.submit(work, *arguments, key=f"nodegeo-{name}-{uuid4().hex}")

    def wait_for(self, task: Any) -> Any:
        """Wait for a task, for as long as there is a worker to run it."""
        idle = 0
        while idle < _SECONDS_WITHOUT_WORKERS:
            with self._explain_faults():
                try:
                    task.exception(timeout=_SECONDS_BETWEEN_LOOKS)
                except TimeoutError:
                    pass
                else:
                    return task.result()
            idle = 0 if self.count_slots() else idle + _SECONDS_BETWEEN_LOOKS
            if idle == _SECONDS_BETWEEN_LOOKS:
                self._reporter.show(
                    f"The scheduler at {self._address} has no worker. Waiting for one."
                )
        raise NodegeoError(
            f"No worker joined in {_SECONDS_WITHOUT_WORKERS} seconds. Start some with "
            f"`dask worker {self._address}`, {_ALONE}."
        )

    def release(self) -> None:
        """Let the cluster forget what was shared."""
        self._shared.clear()

    @contextmanager
    def _explain_faults(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except NodegeoError:
            raise
        except KilledWorker:
            raise NodegeoError(
                "Every worker that took one of the tasks died, most likely for want of memory. "
                "Start the workers with `--nthreads 1` and a higher `--memory-limit`."
            ) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise NodegeoError(
                f"The connection to the scheduler at {self._address} was lost. Start it and run "
                f"again, {_ALONE}."
            ) from error


def submit_draws(distribution: TripDistribution, cluster: Cluster | None) -> TripDistribution:
    """Begin the draws on the cluster, if there is one."""
    settings = distribution.settings
    # What these return is checked at every step, and the warnings belong on this machine.
    if cluster is None or callable(settings.kernel) or callable(settings.acceptance):
        return distribution
    everyone = merge_problems(distribution.problems)
    costs, blocks = cluster.share(everyone.costs), []
    no_costs = MatrixSkims(np.empty((0, 0)))
    bare_problems = [replace(problem, costs=no_costs) for problem in distribution.problems]
    problems = cluster.share(bare_problems)
    if settings.chosen.needs_matrix and isinstance(everyone.costs, GraphSkims):
        step = max(1, _PAIRS_PER_BLOCK // max(1, int(np.count_nonzero(everyone.jobs))))
        blocks = [
            cluster.start("block", _skim_block, costs, problems, rows)
            for rows in slices(int(np.count_nonzero(everyone.workers)), step)
        ]
    tasks = (
        cluster.start("draw", _make_remote_draw, costs, problems, settings.method, draw, *blocks)
        for draw in range(distribution.draws)
    )
    begun: deque[Any] = deque()

    def top_up() -> None:
        """Begin only enough to keep the workers busy, so that answers do not pile up on them."""
        begun.extend(islice(tasks, max(0, 2 * max(cluster.count_slots(), 2) - len(begun))))

    def collect_draws(progress: Progress) -> Iterator[list[Outcome]]:
        for draw in range(distribution.draws):
            yield cluster.wait_for(begun.popleft())
            top_up()
            progress((draw + 1) / distribution.draws)
        blocks.clear()

    top_up()
    return distribution._replace(remote_draws=collect_draws)


def _unpack_skims(packed: bytes) -> Skims:
    costs: Skims = pickle.loads(packed)
    return replace(costs, threads=available_threads()) if isinstance(costs, GraphSkims) else costs


def _skim_block(costs: bytes, problems: bytes, rows: slice) -> Floats:
    everyone = merge_problems(pickle.loads(problems))
    origins, destinations = np.flatnonzero(everyone.workers), np.flatnonzero(everyone.jobs)
    return _unpack_skims(costs).block(origins[rows], destinations)


def _make_remote_draw(
    costs: bytes, packed: bytes, method: str, draw: int, *blocks: Any
) -> list[Outcome]:
    problems = pickle.loads(packed)
    if blocks:
        everyone = merge_problems(problems)
        zones = np.flatnonzero(everyone.workers), np.flatnonzero(everyone.jobs)
        skims: Skims = HeldSkims(MatrixSkims(np.concatenate(blocks)), *zones)
    else:
        skims = _unpack_skims(costs)
    problems = [replace(problem, costs=skims) for problem in problems]
    return make_draw(problems, method, draw, no_progress)
