"""How a stage tells the user of its progress and its doubts."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from nodegeo.errors import NodegeoWarning

#: Takes the share of a stage that is done, from 0 to 1.
Progress = Callable[[float], None]


def no_progress(share: float) -> None:
    """Ignore progress."""


def part_of(progress: Progress, done: int, parts: int) -> Progress:
    """Return the progress of one of several equal parts, after `done` others."""
    return lambda share: progress((done + share) / parts)


class Reporter:
    """Keeps the warnings of one run, and shows them as Python warnings."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        """Record and show a warning, once."""
        if message not in self.warnings:
            self.warnings.append(message)
            self.show(message)

    def show(self, message: str) -> None:
        """Show a message without recording it."""
        warnings.warn(message, NodegeoWarning, stacklevel=_depth_of_caller())

    def stage(self, description: str) -> AbstractContextManager[Progress]:
        """Mark a stage that may take long."""
        return nullcontext(no_progress)


class Quiet(Reporter):
    """For work whose warnings the user has had already."""

    def show(self, message: str) -> None:
        pass


class Branch(Reporter):
    """Keeps the warnings of one scenario, and shows under its name those that the base lacks."""

    def __init__(self, base: Reporter, name: str, inherited: list[str]) -> None:
        self._base, self._name, self.warnings = base, name, list(inherited)

    def show(self, message: str) -> None:
        if message not in self._base.warnings:
            self._base.show(f"{self._name}: {message}")

    def stage(self, description: str) -> AbstractContextManager[Progress]:
        return self._base.stage(f"{self._name}: {description}")


def _depth_of_caller() -> int:
    """Count the frames up to the user's own code, where a warning should point."""
    package = Path(__file__).parent.parent
    frame, depth = inspect.currentframe(), 0
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, depth = frame.f_back, depth + 1
    return depth
