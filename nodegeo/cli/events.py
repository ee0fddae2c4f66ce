"""``--progress json``: standard error as one JSON object a line, for other programs to read."""

import io
import json
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, suppress
from itertools import pairwise
from typing import TextIO

from nodegeo._utils.progress import Progress, Reporter

_FLAG = "--progress"


class EventStream(io.TextIOBase):
    """Stands in for standard error. Whatever a library writes to it becomes a `log` event."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._lock = stream, threading.Lock()
        self._unfinished_line, self._is_read = "", True
        self.last_logged, self.has_ended = "", False

    def send(self, kind: str, **fields: object) -> None:
        """Write an event. If its reader has gone, stop the run as Ctrl+C would.

        Closing the pipe is how a program cancels on Windows, which has no signal for it.
        """
        self.has_ended |= kind in ("done", "error", "cancelled")
        with self._lock:
            try:
                if self._is_read:
                    self._stream.write(json.dumps({"type": kind, **fields}) + "\n")
                    self._stream.flush()
            except OSError:
                self._is_read = False
                with suppress(OSError):  # or Python would try to flush it again on the way out
                    self._stream.close()
                raise KeyboardInterrupt from None

    def write(self, text: str) -> int:
        *lines, self._unfinished_line = (self._unfinished_line + text).split("\n")
        for line in filter(str.strip, lines):
            self.last_logged = line
            self.send("log", message=line)
        return len(text)


def get_event_stream() -> EventStream | None:
    """Return the stream of events, if the command was asked for one."""
    return sys.stderr if isinstance(sys.stderr, EventStream) else None


def asks_for_events(arguments: Sequence[str]) -> bool:
    """Look for the option before the command line is parsed, which may itself fail."""
    return f"{_FLAG}=json" in arguments or (_FLAG, "json") in pairwise(arguments)


@contextmanager
def stream_events() -> Iterator[None]:
    """Turn standard error into events, of which the last says how the command ended."""
    events = EventStream(sys.stderr)
    with redirect_stderr(events):
        try:
            yield
        except SystemExit as ended:
            if ended.code and not events.has_ended:  # a mistyped option, or Ctrl+C
                message = events.last_logged.removeprefix("Error: ")
                events.send("error", message=message, code=ended.code)
            raise
        except Exception as error:
            traceback.print_exc()
            events.send("error", message=f"nodegeo met a fault of its own: {error!r}", code=1)
            raise SystemExit(1) from None


class EventReporter(Reporter):
    """Sends progress and warnings as events."""

    def __init__(self, events: EventStream) -> None:
        super().__init__()
        self._events = events

    def show(self, message: str) -> None:
        self._events.send("warning", message=message)

    def note(self, message: str) -> None:
        """Say something that is not about the results."""
        self._events.send("log", message=message)

    @contextmanager
    def stage(self, description: str) -> Iterator[Progress]:
        told = 0

        def tell(share: float) -> None:
            nonlocal told
            if (percent := min(int(share * 100), 99)) > told:
                told = percent
                self._events.send("progress", stage=description, share=percent / 100)

        self._events.send("stage", stage=description)
        yield tell
        self._events.send("progress", stage=description, share=1.0)
