"""Replace earlier results only once the new ones are complete."""

import errno
import os
import sqlite3
import subprocess
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock

from nodegeo.errors import OutputError
from nodegeo.outputs import swapping

_SCRATCH, _LOCK = ".nodegeo-", "lock"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def staged(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder, whose files then all move into `folder`, or none of them do.

    The files named `outdated` leave with those that are replaced.
    """
    scratch = folder / f"{_SCRATCH}{uuid.uuid4().hex[:8]}"
    new = scratch / swapping.NEW
    with _watched(scratch):
        try:
            new.mkdir(parents=True)
            with _locked(scratch):
                yield new
                check_closed(folder / path.relative_to(new) for path in new.rglob("*"))
                swapping.swap(scratch, outdated)
        except OutputError:
            raise
        except OSError as error:
            is_whole = swapping.clear_up(scratch) or not scratch.exists()
            raise OutputError(_explained(error, scratch, is_whole=is_whole)) from error
        finally:
            swapping.clear_up(scratch)


def recover(folder: Path) -> None:
    """Undo what a power cut left in a folder. A run that is still writing holds its lock."""
    for scratch in folder.glob(_SCRATCH + "[0-9a-f]" * 8):
        with suppress(OSError, NotImplementedError):
            # On some systems a lock that was let go leaves no file.
            if (scratch / _LOCK).exists() or (scratch / swapping.OLD).exists():
                with FileLock(scratch / _LOCK, blocking=False):
                    pass
                swapping.clear_up(scratch)


def check_closed(paths: Iterable[Path]) -> None:
    """Refuse to replace a file that another program holds."""
    files = list(filter(Path.is_file, paths))
    # Reading takes no lock, but QGIS would go on to mix what it had read with the new file.
    is_unguarded = sys.platform != "win32" and any(path.suffix == ".gpkg" for path in files)
    viewed = _open_geopackages() if is_unguarded else set()
    for path in files:
        if str(path.resolve()) in viewed or _is_held(path):
            raise OutputError(
                f"{path} is open in another program, so the earlier results are kept. Close it in "
                "QGIS or Excel, or put the results elsewhere."
            )


def _open_geopackages() -> set[str]:
    """Return those that other programs have open. One that runs nodegeo knows of the change."""
    found: set[str] = set()
    callers = {os.getpid(), os.getppid()}
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.pid not in callers:
                found |= {each.path for each in process.open_files() if each.path.endswith(".gpkg")}
    return found


def _is_held(path: Path) -> bool:
    if sys.platform == "win32":  # where an open file cannot be renamed, even to its own name
        try:
            path.rename(path)
        except PermissionError:
            return True
    if path.suffix != ".gpkg":
        return False
    # Elsewhere it can, but SQLite would then share one journal between the old file and the new.
    try:
        with closing(sqlite3.connect(path, timeout=0.5, isolation_level=None)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        return error.sqlite_errorname.startswith("SQLITE_BUSY")
    return False


@contextmanager
def _locked(scratch: Path) -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # some network drives have no locks
            stack.enter_context(FileLock(scratch / _LOCK, blocking=False))
        yield


@contextmanager
def _watched(scratch: Path) -> Iterator[None]:
    """Have another process clear up, should this one be killed."""
    with ExitStack() as stack:
        # Within a program such as QGIS, `sys.executable` is that program.
        if Path(sys.executable or "").name.casefold().startswith("python"):
            with suppress(OSError):
                watcher = subprocess.Popen(
                    [sys.executable, "-I", "-S", swapping.__file__, scratch.absolute()],
                    stdin=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
                stack.enter_context(watcher)
                stack.callback(_dismiss, watcher, scratch)
        yield


def _dismiss(watcher: "subprocess.Popen[bytes]", scratch: Path) -> None:
    """A forked worker may hold the pipe open, so do not wait for that to close."""
    if not scratch.exists():
        watcher.kill()


def _explained(error: OSError, scratch: Path, *, is_whole: bool) -> str:
    cause, names = error.strerror or str(error), [error.filename, error.filename2]
    cure = "Close them in QGIS and Excel, and check the space and permissions."
    if error.errno is None:  # from a library, which seldom tells the true cause
        cure = "The likeliest cause is a lack of space there, or a limit on the size of a file."
    elif error.errno in _FULL:
        cure = "Free some space there, or put the results elsewhere."
    elif all(names):
        cause = f"{Path(names[0]).name}: {cause}"
    fate = "earlier results are kept"
    if not is_whole:
        fate = f"some earlier results are in {scratch / swapping.OLD}, until the next run"
    return f"The results could not be written to {scratch.parent} ({cause}); {fate}. {cure}"
