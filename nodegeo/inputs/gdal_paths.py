"""Names by which pyogrio finds a user's file. It takes `!` and `;` for parts of an address."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from zipfile import BadZipFile, ZipFile

LAYER_FILES = {".shp", ".gpkg", ".geojson", ".json", ".fgb", ".gml", ".kml", ".tab", ".mif"}


def list_sidecar_files(path: Path) -> list[Path]:
    """Return a file and those beside it that differ only in their suffix, as a shapefile's do."""
    return sorted(file for file in path.parent.iterdir() if file.stem.lower() == path.stem.lower())


@contextmanager
def open_gdal_source(path: Path) -> Iterator[str]:
    """Yield a name to read a GIS file by: its own, a copy's, or a place within its zip."""
    if not _is_misread(path):
        yield _point_into_zip(path)
        return
    with TemporaryDirectory() as scratch:
        for part in list_sidecar_files(path):
            copy = shutil.copytree if part.is_dir() else shutil.copyfile
            copy(part, Path(scratch, _replace_address_marks(part.name)))
        yield _point_into_zip(Path(scratch, _replace_address_marks(path.name)))


@contextmanager
def open_gdal_target(path: Path) -> Iterator[Path]:
    """Yield a path to write one GIS file to, which ends up at `path`."""
    if not _is_misread(path):
        yield path
        return
    with TemporaryDirectory() as scratch:
        yield Path(scratch, path.name)
        shutil.copyfile(Path(scratch, path.name), path)


def _is_misread(path: Path) -> bool:
    """Tell whether pyogrio would take a `!` or `;` in a path for part of an address."""
    return "!" in str(path) or ";" in path.name


def _replace_address_marks(name: str) -> str:
    return name.replace("!", "_").replace(";", "_")


def _point_into_zip(path: Path) -> str:
    """Point into a zip whose layers are in a folder, as when the folder itself was zipped."""
    if path.suffix.lower() != ".zip" or path.is_dir():
        return str(path)
    try:
        with ZipFile(path) as archive:
            names = [PurePosixPath(name) for name in archive.namelist()]
    except BadZipFile:
        return str(path)
    layers = {
        name.parent if name.suffix.lower() in (".shp", ".gdbtable") else name
        for name in names
        if name.suffix.lower() in {*LAYER_FILES, ".gdbtable"} and not name.name.startswith("._")
    }
    if len(layers) != 1 or layers == {PurePosixPath()}:
        return str(path)
    return f"/vsizip/{path.absolute().as_posix()}/{layers.pop()}"
