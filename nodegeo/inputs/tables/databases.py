"""Read the attributes of a DBF file or a GeoPackage, without any shapes."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.files import guess_encoding
from nodegeo.inputs.gdal_paths import readable
from nodegeo.inputs.tables.parts import Part

SQLITE = b"SQLite format 3\0"
_DBF_VERSIONS = b"\x03\x04\x05\x30\x31\x32\x83\x8b\xf5"
_LANGUAGE_BYTE = 29
# 0x57 stands for whichever code page Windows had, so it says no more than 0 does.
_NO_LANGUAGE = (0, 0x57)


def is_dbf(start: bytes) -> bool:
    """Tell a DBF file by its first bytes: a version, a date, and reserved zeros."""
    if len(start) < 33 or start[0] not in _DBF_VERSIONS:
        return False
    return start[2] <= 12 and start[3] <= 31 and start[12:14] == b"\0\0"


def read_dbf(part: Part, encoding: str | None, reporter: Reporter) -> pd.DataFrame:
    """Return the records by their numbers, decoded as told, else as declared, else by a guess."""
    data, code_page = part.read(), part.beside(".cpg")
    records, header_size, record_size = struct.unpack_from("<IHH", data, 4)
    if len(data) < header_size + records * record_size:
        raise InputError(
            f"{part.source} is cut short: it should hold {records:,} records. Copy it again."
        )
    # A copy, since GDAL goes by the suffix, and would bring in any shapes that lie beside it.
    with TemporaryDirectory() as scratch, _explained(part, "DBF"):
        copy = Path(scratch, "table.dbf")
        copy.write_bytes(data)
        if code_page:
            copy.with_suffix(".cpg").write_bytes(code_page.read())

        def read(encoding: str | None) -> pd.DataFrame:
            frame = pyogrio.read_dataframe(copy, encoding=encoding, fid_as_index=True)
            return frame.set_axis(frame.index.to_numpy() + 1)

        if encoding:
            return read(encoding)
        with suppress(UnicodeDecodeError):  # other text is hardly ever valid UTF-8
            return read("UTF-8")
        if code_page or data[_LANGUAGE_BYTE] not in _NO_LANGUAGE:
            with suppress(UnicodeDecodeError):
                return read(None)
        guess = guess_encoding(b" ".join(data[header_size:].split())) or "cp1252"
        reporter.warn(
            f"{part.source} does not say what its encoding is, and was read as {guess}. "
            "If letters look wrong, set `encoding`."
        )
        return read(guess)


def layers_of(part: Part) -> dict[str, tuple[list[str], bool]]:
    """Return each layer of a GeoPackage, with its columns and whether it has shapes."""
    with part.on_disk() as path, readable(path) as name, _explained(part, "a GeoPackage"):
        return {
            str(layer): (list(pyogrio.read_info(name, layer=layer)["fields"]), kind is not None)
            for layer, kind in pyogrio.list_layers(name)
            if layer != "layer_styles"
        }


def read_attributes(part: Part, layer: str) -> pd.DataFrame:
    """Return a layer's rows by their keys, which are a column too unless they are a plain `fid`."""
    with part.on_disk() as path, readable(path) as name, _explained(part, "a GeoPackage"):
        key = pyogrio.read_info(name, layer=layer)["fid_column"]
        frame = pyogrio.read_dataframe(name, layer=layer, read_geometry=False, fid_as_index=True)
    if key not in ("", "fid", *frame.columns):
        frame.insert(0, key, frame.index)
    return frame.rename_axis(None)


@contextmanager
def _explained(part: Part, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=RuntimeWarning)  # GDAL's asides
            yield
    except (DataSourceError, DataLayerError, UnicodeDecodeError, LookupError) as error:
        raise InputError(
            f"{part.source} cannot be read as {kind} ({str(error).split(';')[0]}). "
            "Check `encoding` if it is set, or export the table again as CSV."
        ) from error
