"""What osmium does not tell of an ``.osm.pbf``: its unpacked size, and whether an id is repeated.

The file is a row of packed blocks, in Protocol Buffers. A message is a row of fields, each a key
and then a whole number, or a length and so many bytes. A number has seven bits in each byte, the
lowest first, and its last byte is under 128. The keys here are those of the OSM wiki's PBF Format.
"""

import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from nodegeo._utils.arrays import Ints

_TYPE, _DATA_SIZE = 0x0A, 0x18  # of a block's header
_RAW, _RAW_SIZE, _ZLIB, _LZ4 = 0x0A, 0x10, 0x1A, 0x32  # of a block
_GROUP = 0x12  # of its contents
_NODE, _DENSE_NODES, _WAY = 0x0A, 0x12, 0x1A  # of a group
_ID, _DENSE_IDS = 0x08, 0x0A  # of an element
_LARGEST_BLOCK = 32 * 1024 * 1024
_LONGEST_NUMBER = 10
_DAMAGE = (ValueError, IndexError, KeyError, TypeError, OSError, zlib.error, pa.ArrowException)


def is_pbf(start: bytes) -> bool:
    """Tell whether a file with these first bytes is a PBF."""
    return start.startswith(b"\0") and b"OSMHeader" in start[:32]


def measure_blocks(stream: IO[bytes]) -> Iterator[int]:
    """Yield the bytes that each block unpacks to. osmium refuses one that has more than it says."""
    try:
        for _, block in _read_blocks(stream):
            yield max(block.get(_RAW_SIZE, 0), len(block.get(_RAW, b"")))
    except _DAMAGE:
        return


def has_one_copy_of_each(stream: IO[bytes]) -> bool:
    """Tell whether each node and way is there only once. If that is in doubt, it is not."""
    nodes, ways = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    try:
        for kind, block in _read_blocks(stream):
            for key, group in _read_fields(_unpack_block(block) if kind == b"OSMData" else b""):
                first_key = group[0] if key == _GROUP and group else None
                if first_key == _DENSE_NODES:
                    nodes += [_list_dense_ids(dense) for _, dense in _read_fields(group)]
                elif first_key == _NODE:
                    nodes.append(_restore_signs(_list_ids(group)))
                elif first_key == _WAY:
                    ways.append(_list_ids(group).view(np.int64))
    except _DAMAGE:
        return False
    return _is_distinct(np.concatenate(nodes)) and _is_distinct(np.concatenate(ways))


def _is_distinct(ids: Ints) -> bool:
    ids.sort(kind="stable")  # which is quick if they are in order already
    return not (ids[1:] == ids[:-1]).any()


def _read_blocks(stream: IO[bytes]) -> Iterator[tuple[bytes, dict[int, Any]]]:
    def read_message(size: int) -> dict[int, Any]:
        if size > _LARGEST_BLOCK:
            raise ValueError("a block is too large")
        return dict(_read_fields(stream.read(size)))

    while size := stream.read(4):
        header = read_message(int.from_bytes(size, "big"))
        yield header[_TYPE], read_message(header[_DATA_SIZE])


def _unpack_block(block: dict[int, Any]) -> bytes:
    if _RAW in block:
        return bytes(block[_RAW])
    if not 0 < block[_RAW_SIZE] <= _LARGEST_BLOCK:
        raise ValueError("a block is too large")
    if _LZ4 in block:
        return bytes(pa.decompress(block[_LZ4], block[_RAW_SIZE], "lz4_raw"))
    return zlib.decompressobj().decompress(block[_ZLIB], block[_RAW_SIZE])


def _read_fields(message: bytes) -> Iterator[tuple[int, Any]]:
    """Yield each key with its number or its bytes. The format uses no other kind of field."""
    place = 0
    while place < len(message):
        key, place = _read_number(message, place)
        number, place = _read_number(message, place)
        if key & 7 == 0:
            yield key, number
        else:
            yield key, message[place : place + number]
            place += number


def _read_number(message: bytes, place: int) -> tuple[int, int]:
    """Return the number at a place, and the place after it."""
    number = 0
    for step in range(_LONGEST_NUMBER):
        byte = message[place + step]
        number |= (byte & 127) << 7 * step
        if byte < 128:
            return number, place + step + 1
    raise ValueError("a number has no end")


def _list_ids(group: bytes) -> np.ndarray:
    """Return the ids of a group's elements. Every writer puts an element's id first."""
    starts, place, end = [], 0, len(group)
    while place < end:
        size = group[place + 1]
        size, start = (size, place + 2) if size < 128 else _read_number(group, place + 1)
        starts.append(start)
        place = start + size
    data, keys = np.frombuffer(group, np.uint8), np.array(starts)
    if (data[keys] != _ID).any():
        raise ValueError("an element does not start with its id")
    return _read_numbers(data, keys + 1)


def _list_dense_ids(dense: bytes) -> Ints:
    """Return the ids of packed nodes, each of which is stored as a step from the one before."""
    data = np.frombuffer(dict(_read_fields(dense)).get(_DENSE_IDS, b""), np.uint8)
    starts = np.append(0, np.flatnonzero(data < 128) + 1)[:-1]
    return np.cumsum(_restore_signs(_read_numbers(data, starts)))


def _read_numbers(data: np.ndarray, starts: Ints) -> np.ndarray:
    numbers, unfinished = np.zeros(len(starts), np.uint64), np.arange(len(starts))
    for step in range(_LONGEST_NUMBER):
        byte = data[starts[unfinished] + step]
        numbers[unfinished] |= (byte & 127).astype(np.uint64) << np.uint64(7 * step)
        if not len(unfinished := unfinished[byte >= 128]):
            break
    return numbers


def _restore_signs(numbers: np.ndarray) -> Ints:
    """Take the sign out of the lowest bit."""
    return np.asarray((numbers >> 1).view(np.int64) ^ -(numbers & 1).view(np.int64))
