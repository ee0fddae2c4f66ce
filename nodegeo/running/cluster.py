"""A connection to a Dask cluster. Dask is imported only once one is asked for."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError, NodegeoError

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 2
_SECONDS_WITHOUT_WORKERS = 120
_ALONE = "or leave out the scheduler to run on this machine alone"


@contextmanager
def connected(scheduler: Any, reporter: Reporter) -> Iterator["Cluster | None"]:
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
    client = scheduler if isinstance(scheduler, Client) else _client_at(scheduler)
    cluster = Cluster(client, reporter)
    try:
        cluster.check_versions()
        yield cluster
    finally:
        cluster.release()
        if client is not scheduler:
            client.close()


def _client_at(address: Any) -> Any:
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
        self._client, self._reporter, self._name = client, reporter, client.scheduler.address
        self._shared: dict[str, Any] = {}

    def check_versions(self) -> None:
        """Refuse a cluster on which the results might not be this machine's."""

        # Nested, so that it travels whole to a machine that has no nodegeo to find it in.
        def installed() -> str:
            """Name the version, and its source: an install from git changes under one version."""
            try:
                from nodegeo import version
            except ImportError:
                return "no nodegeo"
            files = Path(version.__file__).parent.rglob("*.py")
            source = "".join(sorted(file.read_text("utf-8") for file in files))
            return f"nodegeo {version.__version__} ({sha256(source.encode()).hexdigest()[:7]})"

        with self._explained():
            found = {self._name: self._client.run_on_scheduler(installed)}
            found |= self._client.run(installed, on_error="ignore")
        here = installed()
        for address, there in found.items():
            if there != here:
                raise NodegeoError(
                    f"{address} has {there}, and this machine has {here}. Install the same on the "
                    "scheduler and on every worker, and start them again."
                )

    def slots(self) -> int:
        """Count the tasks that the workers can run at once."""
        with self._explained():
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
            with warnings.catch_warnings(), self._explained():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._shared[key] = self._client.submit(bytes, packed, key=key)
        return self._shared[key]

    def start(self, name: str, work: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task. What it returns stands for its answer, in `answer` or in another task."""
        with self._explained():
            return self._client.submit(work, *arguments, key=f"nodegeo-{name}-{uuid4().hex}")

    def answer(self, task: Any) -> Any:
        """Wait for a task, for as long as there is a worker to run it."""
        idle = 0
        while idle < _SECONDS_WITHOUT_WORKERS:
            with self._explained():
                try:
                    task.exception(timeout=_SECONDS_BETWEEN_LOOKS)
                except TimeoutError:
                    pass
                else:
                    return task.result()
            idle = 0 if self.slots() else idle + _SECONDS_BETWEEN_LOOKS
            if idle == _SECONDS_BETWEEN_LOOKS:
                self._reporter.show(
                    f"The scheduler at {self._name} has no worker. Waiting for one."
                )
        raise NodegeoError(
            f"No worker joined in {_SECONDS_WITHOUT_WORKERS} seconds. Start some with "
            f"`dask worker {self._name}`, {_ALONE}."
        )

    def release(self) -> None:
        """Let the cluster forget what was shared."""
        self._shared.clear()

    @contextmanager
    def _explained(self) -> Iterator[None]:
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
                f"The connection to the scheduler at {self._name} was lost. Start it and run "
                f"again, {_ALONE}."
            ) from error
