"""Seal the files that users open and save again: workbooks and QGIS projects. Both are zips.

The seal is the zip's comment, with a checksum of its members. Any program that saves the file
breaks it, and from then on the file is the user's.
"""

import zlib
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from nodegeo.version import FORMAT_VERSION

SEALED_SUFFIXES = (".xlsx", ".qgz")


def seal(path: Path) -> None:
    """Mark a finished zip as ours."""
    with ZipFile(path, "a") as archive:
        archive.comment = f"nodegeo_format_version {FORMAT_VERSION}".encode() + _sum_up(archive)


def is_sealed(path: Path) -> bool:
    """Tell whether a file is just as we wrote it."""
    try:
        with ZipFile(path) as archive:
            comment = archive.comment
            return comment.startswith(b"nodegeo_") and comment.endswith(_sum_up(archive))
    except (OSError, ValueError, NotImplementedError, BadZipFile):
        return False


def _sum_up(archive: ZipFile) -> bytes:
    members = [(member.filename, member.CRC) for member in archive.infolist()]
    return f", checksum {zlib.crc32(ascii(members).encode()):08x}".encode()
