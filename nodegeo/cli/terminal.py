"""Messages, progress and warnings, for the command line."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import progress as bars
from rich.console import Console
from rich.text import Text

from nodegeo._utils.progress import Progress, Reporter, no_progress
from nodegeo.cli.events import EventReporter, get_event_stream

# Codes that move the cursor, and those that turn the rest of a line around.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_COMPILING = (
    "Compiling for this computer, which can take a minute. This happens only the first time that "
    "a method is used."
)
_COMPILING_AGAIN = (
    "Compiling for this computer, which can take a minute. There is nowhere to keep the code, so "
    "every run will do this. Set NUMBA_CACHE_DIR to a folder that you can write to."
)


def make_safe(words: str) -> Text:
    """Return a user's words with no markup or control codes to obey."""
    return Text(_CONTROL.sub("?", words))


def say(message: str, *, label: str = "", style: str = "", stderr: bool = False) -> None:
    """Print a message as it is: not wrapped, and with no markup or control codes obeyed."""
    text = Text.assemble((label, style), make_safe(message))
    Console(stderr=stderr).print(text, soft_wrap=True)


class TerminalReporter(Reporter):
    """Shows progress bars and warnings on standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True)

    def show(self, message: str) -> None:
        text = Text.assemble(("Warning: ", "yellow"), make_safe(message))
        self._console.print(text, soft_wrap=True)

    def note(self, message: str) -> None:
        """Say something that is not about the results, and so is no warning."""
        self._console.print(make_safe(message), soft_wrap=True)

    @contextmanager
    def stage(self, description: str) -> Iterator[Progress]:
        if not self._console.is_terminal:
            self._console.print(make_safe(description), soft_wrap=True)
            yield no_progress
            return
        label = bars.TextColumn("{task.description:<20}", markup=False)
        columns = label, bars.BarColumn(), bars.TimeElapsedColumn()
        with bars.Progress(*columns, console=self._console) as display:
            task = display.add_task(make_safe(description).plain, total=None)
            yield lambda share: display.update(task, total=1, completed=min(share, 0.99))
            display.update(task, total=1, completed=1)


@contextmanager
def open_terminal_reporter() -> Iterator[Reporter]:
    """Yield the reporter of a command, which also says when code has to be compiled."""
    from nodegeo._utils.compiled import on_compiling  # Numba is slow to load

    events = get_event_stream()
    reporter = EventReporter(events) if events else TerminalReporter()
    with on_compiling(lambda is_kept: reporter.note(_COMPILING if is_kept else _COMPILING_AGAIN)):
        yield reporter


def tell_of_failure(message: str, code: int) -> None:
    """Say why a command failed."""
    if events := get_event_stream():
        events.send("error", message=message, code=code)
    else:
        say(message, label="Error: ", style="bold red", stderr=True)


def tell_of_cancelling() -> None:
    """Say that a command was stopped."""
    message = "Stopped. No results are left half written."
    if events := get_event_stream():
        events.send("cancelled", message=message)
    else:
        say(message, stderr=True)


def tell_of_files(folder: Path, names: Iterable[str]) -> None:
    """Tell a program what a command wrote. A person has been shown that already."""
    if events := get_event_stream():
        events.send("done", folder=str(folder.resolve()), files=list(names))
