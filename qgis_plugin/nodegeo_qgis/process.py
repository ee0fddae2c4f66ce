"""Run another Python, show what it says in the algorithm's log, and end it on Cancel."""

import json
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException, QgsProcessingFeedback
from qgis.PyQt.QtCore import QCoreApplication

from .environment import clean_variables, require_python

#: For nodegeo to clear up after Cancel. If it is killed instead, its next run does that.
_SECONDS_TO_STOP = 5
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


def run_python(
    python: Path,
    arguments: Sequence[object],
    feedback: QgsProcessingFeedback,
    take_line: Callable[[str], None],
    *,
    shows_output: bool = True,
) -> int:
    """Return the exit code. `take_line` gets standard error, and any output that is shown."""
    try:
        child = subprocess.Popen(
            [str(part) for part in (python, "-I", "-X", "utf8", "-u", *arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE if shows_output else subprocess.DEVNULL,
            stderr=subprocess.STDOUT if shows_output else subprocess.PIPE,
            env=clean_variables(python),
            creationflags=_NO_WINDOW,
        )
    except OSError as error:
        raise QgsProcessingException(f"{python} could not be started: {error}") from None
    pipe = child.stderr or child.stdout
    assert pipe is not None

    def read() -> None:
        with pipe:  # closing it tells nodegeo to stop, on any system
            for line in pipe:
                lines.append(line.decode("utf-8", "replace").rstrip())
                if feedback.isCanceled():
                    return

    lines: deque[str] = deque()
    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    try:
        while (child.poll() is None or reader.is_alive() or lines) and not feedback.isCanceled():
            time.sleep(0.05)
            QCoreApplication.processEvents()  # by which qgis_process hears of Ctrl+C
            while lines:
                take_line(lines.popleft())
    finally:
        if child.poll() is None:
            _stop(child)
    reader.join(_SECONDS_TO_STOP)
    if feedback.isCanceled() and child.returncode:
        raise QgsProcessingException("Cancelled. Earlier results are as they were.")
    for line in lines:  # it may have finished just as Cancel was pressed
        take_line(line)
    return child.returncode


def _stop(child: "subprocess.Popen[bytes]") -> None:
    if sys.platform != "win32":
        child.send_signal(signal.SIGINT)
    try:
        child.wait(_SECONDS_TO_STOP)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


def run_nodegeo(arguments: Sequence[object], feedback: QgsProcessingFeedback) -> "list[Path]":
    """Run a command of nodegeo's, and return the files that it wrote."""
    log = _EventLog(feedback)
    command = ["-m", "nodegeo", *arguments, "--progress", "json"]
    # Its tables would be too wide for the log, and push the warnings out of sight.
    code = run_python(require_python(), command, feedback, log.take_line, shows_output=False)
    if code or log.files is None:
        raise QgsProcessingException(
            log.error
            or f"nodegeo ended without a word, with the code {code}. The computer may be out of "
            "memory. If not, run 'Set up or check nodegeo'."
        )
    return log.files


class _EventLog:
    """Shows nodegeo's events, and keeps the last word."""

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback, self.error = feedback, ""
        self.files: list[Path] | None = None

    def take_line(self, line: str) -> None:
        try:
            event: dict[str, Any] = json.loads(line)
            kind = event["type"]
        except (ValueError, TypeError, KeyError):  # Python's own words, if nodegeo cannot start
            event, kind = {"message": line}, "log"
        if kind == "stage":
            self._feedback.setProgressText(event["stage"])
            self._feedback.setProgress(0)
        elif kind == "progress":
            self._feedback.setProgress(100 * event["share"])
        elif kind == "warning":
            self._feedback.pushWarning(event["message"])
        elif kind == "error":
            self.error = event["message"]
        elif kind == "done":
            self.files = [Path(event["folder"], name) for name in event["files"]]
        elif "message" in event:
            self._feedback.pushInfo(event["message"])
