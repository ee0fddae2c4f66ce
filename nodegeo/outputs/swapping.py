"""Move a set of files into a folder so that the move can always be undone.

No system renames several files in one step, so the moves are written down first. Run as a script,
this waits for the process that started it to end, and undoes what that left unfinished. It must
therefore import nothing but the standard library.
"""

import json
import os
import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

#: Within a scratch folder, which is within the folder of results.
NEW, OLD, _PLAN = "new", "old", "plan.json"
# SQLite would replay an old journal into the new GeoPackage, so these leave with the old one.
_JOURNALS = ("-wal", "-shm", "-journal")


def swap(scratch: Path, outdated: Iterable[str]) -> None:
    """Move in the new files, and move out those that they replace and those named `outdated`."""
    folder, new, old = scratch.parent, scratch / NEW, scratch / OLD
    # A summary leaves first and comes last, so a folder that has one has the whole of its run.
    files = sorted(filter(Path.is_file, new.rglob("*")), key=lambda p: (p.suffix == ".json", p))
    arriving = {path.relative_to(new).as_posix(): _flushed(path) for path in files}
    names = dict.fromkeys([*reversed(arriving), *outdated])
    journals = [name + end for name in names if name.endswith(".gpkg") for end in _JOURNALS]
    leaving = [name for name in (*names, *journals) if os.path.lexists(folder / name)]
    made = {
        Path(name).parent.as_posix() for name in arriving if not (folder / name).parent.exists()
    }
    plan = {"leaving": leaving, "arriving": arriving, "made": sorted(made)}
    (scratch / _PLAN).write_bytes(json.dumps(plan).encode())
    _flushed(scratch / _PLAN)
    for each in (*(folder / name for name in made), *((old / name).parent for name in leaving)):
        each.mkdir(parents=True, exist_ok=True)
    for name in leaving:
        (folder / name).replace(old / name)
    for name in arriving:
        (new / name).replace(folder / name)
    (scratch / _PLAN).unlink()


def clear_up(scratch: Path) -> bool:
    """Undo an unfinished swap, and remove the scratch folder. False if earlier files stay in it."""
    try:
        _undo(scratch)
    except OSError:
        return False
    shutil.rmtree(scratch, ignore_errors=True)
    return True


def _undo(scratch: Path) -> None:
    folder, new, old = scratch.parent, scratch / NEW, scratch / OLD
    try:
        plan = json.loads((scratch / _PLAN).read_bytes())
    except (FileNotFoundError, ValueError):  # the swap was finished, or not begun
        return
    names = map(Path, (*plan["arriving"], *plan["leaving"], *plan["made"]))
    if any(name.anchor or ".." in name.parts for name in names):
        raise PermissionError(f"{scratch / _PLAN} reaches beyond its folder")
    for name, mark in reversed(plan["arriving"].items()):
        has_moved = not (new / name).exists() and (folder / name).exists()
        if has_moved and _mark(folder / name) == mark:
            (folder / name).replace(new / name)
    for name in reversed(plan["leaving"]):
        if os.path.lexists(old / name):
            if os.path.lexists(folder / name):  # put there since, and so not ours to remove
                raise FileExistsError(name)
            (old / name).replace(folder / name)
    for name in plan["made"]:
        with suppress(OSError):
            (folder / name).rmdir()
    (scratch / _PLAN).unlink()


def _flushed(path: Path) -> list[int]:
    """See a file onto the disk, which is when a network drive owns up to being full."""
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())
    return _mark(path)


def _mark(path: Path) -> list[int]:
    found = path.stat()
    return [found.st_size, found.st_mtime_ns]


if __name__ == "__main__":
    sys.stdin.read()
    clear_up(Path(sys.argv[1]))
