"""How a stage tells the user of its progress and its doubts."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path

from nodegeo.errors import InputError, NodegeoWarning

#: Takes the share of a stage that is done, from 0 to 1.
Progress = Callable[[float], None]
#: A caller's own: it takes the name of a stage as well, and may raise an exception to cancel.
ProgressCallback = Callable[[str, float], object]


def no_progress(share: float) -> None:
    """Ignore progress."""


def part_of(progress: Progress, done: int, parts: int) -> Progress:
    """Return the progress of one of several equal parts, after `done` others."""
    return lambda share: progress((done + share) / parts)


class Reporter:
    """Keeps the warnings of one run, and shows them as Python warnings."""

    #: What the caller will need done later, and a long stage may do `meanwhile`.
    chores: Sequence[Callable[[], object]] = ()

    def __init__(self, callback: ProgressCallback | None = None) -> None:
        self.warnings: list[str] = []
        self._callback = callback

    def warn(self, message: str) -> None:
        """Record and show a warning, once."""
        if message not in self.warnings:
            self.warnings.append(message)
            self.show(message)

    def show(self, message: str) -> None:
        """Show a message without recording it."""
        warnings.warn(message, NodegeoWarning, stacklevel=_count_own_frames())

    def stage(self, description: str) -> AbstractContextManager[Progress]:
        """Mark a stage that may take long, and yield what takes the share of it that is done."""
        return self._follow(description)

    @contextmanager
    def _follow(self, description: str) -> Iterator[Progress]:
        progress = partial(self._call_back, description)
        progress(0.0)
        yield progress
        progress(1.0)

    def _call_back(self, description: str, share: float) -> None:
        if self._callback is not None:
            try:
                self._callback(description, min(max(float(share), 0.0), 1.0))
            except Exception as error:
                raise _Cancelled(error) from None


class _Cancelled(BaseException):
    """Carries a callback's exception past the code that would take it for a fault in a file."""


class CallReporter(Reporter):
    """The reporter of a public call. As a context, it lets what the callback raised out."""

    def __enter__(self) -> Reporter:
        if self._callback is not None and not callable(self._callback):
            raise InputError(
                f"`progress` is {self._callback!r}. Give a function that takes a stage's name and "
                "the share of it that is done, such as `print`."
            )
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, _Cancelled):
            raise error.args[0] from None


class Quiet(Reporter):
    """For work whose warnings the user has had already."""

    def show(self, message: str) -> None:
        pass


class ScenarioReporter(Reporter):
    """Keeps the warnings of one scenario, and shows under its name those that the base lacks."""

    def __init__(self, base: Reporter, name: str, inherited: list[str]) -> None:
        self._base, self._name, self.warnings = base, name, list(inherited)

    def show(self, message: str) -> None:
        if message not in self._base.warnings:
            self._base.show(f"{self._name}: {message}")

    def stage(self, description: str) -> AbstractContextManager[Progress]:
        return self._base.stage(f"{self._name}: {description}")


def _count_own_frames() -> int:
    """Count the frames up to the user's own code, where a warning should point."""
    package = Path(__file__).parent.parent
    frame, depth = inspect.currentframe(), 0
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, depth = frame.f_back, depth + 1
    return depth
