"""Replace earlier results only once the new ones are complete."""

import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nodegeo.errors import InputError, OutputError

# SQLite would replay an old journal into the new GeoPackage, so these leave with the old one.
_JOURNALS = ("-wal", "-shm", "-journal")


def check_destination(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    """Refuse a folder that cannot take files of these names without harm."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"{folder} cannot be used ({error.strerror}). Name another.") from error
    if not existing.is_dir():
        raise InputError(f"{existing} is a file. Name a folder for the results.")
    for target in (folder / name for name in names):
        if target.parent.is_file():
            raise InputError(f"{target.parent} is a file. Rename it, or put the results elsewhere.")
        if target.is_dir():
            raise InputError(f"{target} is a folder. Rename it, or put the results elsewhere.")
        if target.resolve() in inputs:
            raise InputError(f"{target} is an input of this run. Put the results elsewhere.")


@contextmanager
def staged(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder, whose files then all move into `folder`, or none of them do.

    The files named `outdated` leave with those that are replaced.
    """
    scratch = folder / f".nodegeo-{uuid.uuid4().hex[:8]}"
    new, old = scratch / "new", scratch / "old"
    try:
        new.mkdir(parents=True)
        old.mkdir()
        yield new
        _swap(folder, new, old, outdated)
        shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        raise OutputError(
            f"The results could not be written to {folder} ({error.strerror or error}); earlier "
            "results are kept. Close them in QGIS and Excel, and check the space and permissions."
        ) from error
    finally:
        shutil.rmtree(new, ignore_errors=True)
        with suppress(OSError):  # `old` stays if a file could not be put back
            for empty in (*old.glob("*/"), old):
                empty.rmdir()
        with suppress(OSError):
            scratch.rmdir()


def _swap(folder: Path, new: Path, old: Path, outdated: Iterable[str]) -> None:
    names = sorted(str(path.relative_to(new)) for path in new.rglob("*") if path.is_file())
    made = {(folder / name).parent for name in names if not (folder / name).parent.exists()}
    for each in (*made, *((old / name).parent for name in names)):
        each.mkdir(exist_ok=True)
    leaving = [name + end for name in names for end in ("", *_JOURNALS)]
    leaving += sorted({str(Path(name)) for name in outdated} - set(leaving))
    moves = [(folder / name, old / name) for name in leaving if (folder / name).exists()]
    moves += [(new / name, folder / name) for name in names]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        for each in made:
            each.rmdir()
        raise
