"""Overpass's JSON, read and kept a few elements at a time, since whole it takes 1 KB a node.

A file of elements is a gzipped JSON list. Results record its checksum, so its form must not change.
"""

import codecs
import gzip
import json
import re
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from sys import intern
from typing import Any

from nodegeo.inputs.retries import BadReplyError
from nodegeo.network.osm.extracts import NOWHERE, LatestCopies
from nodegeo.network.ways import StreetData

Element = dict[str, Any]

#: What reading a damaged file of elements may raise.
DAMAGE = (OSError, EOFError, ValueError, KeyError, TypeError, zlib.error, BadReplyError)

_ELEMENTS_AT_ONCE, _BYTES_AT_ONCE = 2000, 1 << 18
_LIST_START = re.compile(r'"elements"\s*:\s*\[')
_BETWEEN = re.compile(r"[\s,]*")
# Far more than any one element, or than what comes before and after the list.
_LONGEST_UNREAD = 10_000_000
_NOT_JSON = "sent a reply that is cut short or is not JSON"


def parse_reply(chunks: Iterable[bytes]) -> Iterator[Element]:
    """Yield a reply's elements as they arrive. At its end, raise if it was not whole."""
    decode = json.JSONDecoder().raw_decode
    head, text = "", ""
    for piece in codecs.iterdecode(chunks, "utf-8-sig", "replace"):
        text += piece
        if not head and (start := _LIST_START.search(text)):
            head, text = text[: start.end()], text[start.end() :]
        place = 0
        while head and (gap := _BETWEEN.match(text, place)) and text.startswith("{", gap.end()):
            try:
                element, place = decode(text, gap.end())
            except ValueError:  # the rest of it is still to come
                break
            yield element
        text = text[place:]
        if len(text) > _LONGEST_UNREAD:
            raise BadReplyError(_NOT_JSON)
    rest = parse_json(head + text)
    if isinstance(rest, dict) and "remark" in rest:
        raise BadReplyError(f'sent only part of the answer, and remarked "{rest["remark"]}"')
    if not head:
        raise BadReplyError("sent a reply that holds no map data", passing=False)


def parse_json(text: str | bytes) -> Any:
    """Read a server's JSON."""
    try:
        return json.loads(text)
    except ValueError:
        raise BadReplyError(_NOT_JSON) from None


def write_elements(path: Path, elements: Iterator[Element]) -> None:
    """Write a file of elements. The same elements give the same bytes."""
    packer, separator = zlib.compressobj(3, wbits=31), ""  # gzip, with no name or date
    with path.open("wb") as file:
        file.write(packer.compress(b"["))
        while batch := list(islice(elements, _ELEMENTS_AT_ONCE)):
            file.write(packer.compress((separator + json.dumps(batch)[1:-1]).encode()))
            separator = ", "
        file.write(packer.compress(b"]") + packer.flush())


def join_elements(paths: Iterable[Path]) -> Iterator[Element]:
    """Yield the elements of several files, each once."""
    seen: dict[str, set[int]] = {}
    for element in chain.from_iterable(map(_iterate_elements, paths)):
        ids = seen.setdefault(element["type"], set())
        if element["id"] not in ids:
            ids.add(element["id"])
            yield element


def _iterate_elements(path: Path) -> Iterator[Element]:
    with gzip.open(path) as stream:
        chunks = iter(partial(stream.read, _BYTES_AT_ONCE), b"")
        yield from parse_reply(chain([b'{"elements":'], chunks, [b"}"]))


def read_elements(path: Path) -> StreetData:
    """Return the streets in a file of elements."""
    copies = LatestCopies()
    for element in _iterate_elements(path):
        # Most words recur, and one copy of each will do.
        tags = {intern(key): intern(value) for key, value in element.get("tags", {}).items()}
        if element["type"] == "node":
            point = (element["lon"], element["lat"]) if "lat" in element else NOWHERE
            copies.add_node(element["id"], 0, point, tags)
        elif element["type"] == "way":
            copies.add_way(element["id"], 0, element.get("nodes", ()), tags)
    return copies.to_street_data()
