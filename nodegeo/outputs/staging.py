"""Replace earlier results only once the new ones are complete.

New files are written to a scratch folder within the folder of results. No system renames several
files in one step, so the moves are written down first, as a plan. If they fail they are undone at
once. If the process is killed or the power fails, the next save to that folder undoes them.
"""

import errno
import filecmp
import json
import os
import platform
import shutil
import sqlite3
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from nodegeo.errors import OutputError

_SCRATCH_PREFIX = ".nodegeo-"
#: What a scratch folder holds.
_NEW, _OLD, _PLAN, _LOCK, _OWNER = "new", "old", "plan.json", "lock", "owner.json"
# SQLite would replay an old journal into the new GeoPackage, so these leave with the old one.
_JOURNALS = ("-wal", "-shm", "-journal")
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LONGEST_SAVE_SECONDS = 24 * 3600


@contextmanager
def staged(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder, whose files then all move into `folder`, or none of them do.

    The files named `outdated` leave with those that are replaced.
    """
    scratch = folder / f"{_SCRATCH_PREFIX}{uuid.uuid4().hex[:8]}"
    new = scratch / _NEW
    try:
        recover(folder)
        new.mkdir(parents=True)
        (scratch / _OWNER).write_bytes(json.dumps([platform.node(), os.getpid()]).encode())
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # some network drives have no locks
                stack.enter_context(FileLock(scratch / _LOCK, blocking=False))
            yield new
            check_closed(folder / path.relative_to(new) for path in new.rglob("*"))
            _swap_files(scratch, outdated)
    except OutputError:
        raise
    except OSError as error:
        is_restored = _clear_scratch(scratch) or not scratch.exists()
        raise OutputError(_explain_failure(error, scratch, is_restored=is_restored)) from error
    finally:
        _clear_scratch(scratch)


def recover(folder: Path) -> None:
    """Undo any save to a folder that was cut short. One that is still running is left alone."""
    for scratch in folder.glob(_SCRATCH_PREFIX + "[0-9a-f]" * 8):
        with suppress(OSError):
            if _is_abandoned(scratch):
                _clear_scratch(scratch)


def _is_abandoned(scratch: Path) -> bool:
    """Tell whether a scratch folder's save has ended: by its lock, or its process, or its age."""
    age_seconds = time.time() - scratch.stat().st_mtime
    # On some systems a lock that was let go leaves no file.
    if (scratch / _LOCK).exists() or (scratch / _OLD).exists():
        try:
            with FileLock(scratch / _LOCK, blocking=False):
                return True
        except Timeout:
            return False
        except (OSError, NotImplementedError):  # the drive has no locks
            pass
    with suppress(OSError, ValueError, TypeError):
        computer, pid = json.loads((scratch / _OWNER).read_bytes())
        if computer == platform.node() and not psutil.pid_exists(pid):
            return True
    return age_seconds > _LONGEST_SAVE_SECONDS


def check_closed(paths: Iterable[Path]) -> None:
    """Refuse to replace a file that another program holds."""
    files = list(filter(Path.is_file, paths))
    # Reading takes no lock, but QGIS would go on to mix what it had read with the new file.
    is_unguarded = sys.platform != "win32" and any(path.suffix == ".gpkg" for path in files)
    being_read = _list_open_geopackages() if is_unguarded else set()
    for path in files:
        if lock := _find_office_lock(path):
            raise OutputError(
                f"{path} is open in Excel or LibreOffice, so the earlier results are kept. Close "
                f"it, or put the results elsewhere. If it is closed already, delete {lock.name}."
            )
        if str(path.resolve()) in being_read or _is_locked(path):
            raise OutputError(
                f"{path} is open in another program, so the earlier results are kept. Close it in "
                "QGIS or Excel, or put the results elsewhere."
            )


def _find_office_lock(path: Path) -> Path | None:
    """Return the file by which Excel or LibreOffice says that it has a workbook open."""
    if sys.platform == "win32" or path.suffix != ".xlsx":  # Windows locks the workbook itself
        return None
    locks = path.with_name(f"~${path.name}"), path.with_name(f".~lock.{path.name}#")
    return next(filter(Path.exists, locks), None)


def _list_open_geopackages() -> set[str]:
    """Return the GeoPackages that programs have open, other than one that is running nodegeo."""
    paths: set[str] = set()
    callers = {os.getpid(), os.getppid()}
    for process in psutil.process_iter():
        # On macOS, a process that is starting or ending gives a RuntimeError.
        with suppress(psutil.Error, OSError, RuntimeError):
            if process.pid not in callers:
                paths |= {file.path for file in process.open_files() if file.path.endswith(".gpkg")}
    return paths


def _is_locked(path: Path) -> bool:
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


def _swap_files(scratch: Path, outdated: Iterable[str]) -> None:
    """Move in the new files, and move out those that they replace and those named `outdated`."""
    folder, new, old = scratch.parent, scratch / _NEW, scratch / _OLD
    # A summary leaves first and comes last, so a folder that has one has the whole of its run.
    files = sorted(filter(Path.is_file, new.rglob("*")), key=lambda p: (p.suffix == ".json", p))
    for path in files:
        _flush_to_disk(path)
    arriving = {path.relative_to(new).as_posix(): _read_fingerprint(path) for path in files}
    names = dict.fromkeys([*reversed(arriving), *outdated])
    journals = [name + end for name in names if name.endswith(".gpkg") for end in _JOURNALS]
    leaving = [name for name in (*names, *journals) if os.path.lexists(folder / name)]
    parents = {Path(name).parent.as_posix() for name in arriving}
    new_folders = sorted(name for name in parents if not (folder / name).exists())
    plan = {"leaving": leaving, "arriving": arriving, "made": new_folders}
    (scratch / _PLAN).write_bytes(json.dumps(plan).encode())
    _flush_to_disk(scratch / _PLAN)
    for name in new_folders:
        (folder / name).mkdir(parents=True, exist_ok=True)
    for name in leaving:
        (old / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).replace(old / name)
    for name in arriving:
        (new / name).replace(folder / name)
    (scratch / _PLAN).unlink()


def _clear_scratch(scratch: Path) -> bool:
    """Undo an unfinished swap, and remove the scratch folder. False if earlier files stay in it."""
    try:
        _undo_swap(scratch)
    except OSError:
        return False
    shutil.rmtree(scratch, ignore_errors=True)
    return True


def _undo_swap(scratch: Path) -> None:
    folder, new, old = scratch.parent, scratch / _NEW, scratch / _OLD
    try:
        plan = json.loads((scratch / _PLAN).read_bytes())
    except (FileNotFoundError, ValueError):  # the swap was finished, or not begun
        return
    names = map(Path, (*plan["arriving"], *plan["leaving"], *plan["made"]))
    if any(name.anchor or ".." in name.parts for name in names):
        raise PermissionError(f"{scratch / _PLAN} reaches beyond its folder")
    for name, fingerprint in reversed(plan["arriving"].items()):
        if not (folder / name).exists():
            continue
        if not (new / name).exists() and _read_fingerprint(folder / name) == fingerprint:
            (folder / name).replace(new / name)
        elif name == list(plan["arriving"])[-1] and _is_displaced(old / name, folder / name):
            return  # a later save has brought its own last file, so it is whole and stands
    for name in reversed(plan["leaving"]):
        if _is_displaced(old / name, folder / name):  # by a file that is not ours to remove
            raise FileExistsError(name)
        if os.path.lexists(old / name):
            (old / name).replace(folder / name)
    for name in plan["made"]:
        with suppress(OSError):
            (folder / name).rmdir()
    (scratch / _PLAN).unlink()


def _is_displaced(earlier: Path, place: Path) -> bool:
    """Tell whether an earlier file's place has been taken, other than by a copy of it."""
    are_both = os.path.lexists(earlier) and os.path.lexists(place)
    return are_both and not filecmp.cmp(earlier, place, shallow=False)


def _flush_to_disk(path: Path) -> None:
    """Wait until a file is on the disk, which is when a network drive reports that it is full."""
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())


def _read_fingerprint(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def _explain_failure(error: OSError, scratch: Path, *, is_restored: bool) -> str:
    cause = error.strerror or str(error)
    cure = "Close them in QGIS and Excel, and check the space and permissions."
    if error.errno is None:  # from a library, which seldom tells the true cause
        cure = "The likeliest cause is a lack of space there, or a limit on the size of a file."
    elif error.errno in _DISK_FULL:
        cure = "Free some space there, or put the results elsewhere."
    elif error.filename and error.filename2:
        cause = f"{Path(error.filename).name}: {cause}"
    fate = "earlier results are kept"
    if not is_restored:
        fate = f"some earlier results are in {scratch / _OLD}, until the next run"
    return f"The results could not be written to {scratch.parent} ({cause}); {fate}. {cure}"
