"""Put together the streets that are drawn once for each direction, as OSMnx and models do.

Left apart, a trip could leave the middle of such a street in one direction only.
"""

from collections.abc import Hashable

from nodegeo.network.ways import Way


def undoubled(ways: list[Way], drawn: list[bool | None]) -> list[Way]:
    """Merge each one-way line with one that is the same but runs against it.

    `drawn` says whether a line runs as its OSM way does, where that is known. The class then
    decides if the street is one-way after all, since OSMnx doubles motorways too.
    """
    merged = list(ways)
    waiting: dict[Hashable, list[int]] = {}
    gone = set()
    for number, way in enumerate(ways):
        if way.tags[0].get("oneway") != "yes":
            continue
        alike = (
            tuple(frozenset(tags.items()) for tags in way.tags),
            round(way.drive_seconds or 0, 3),
        )
        if not (twins := waiting.get((tuple(way.nodes)[::-1], alike))):
            waiting.setdefault((tuple(way.nodes), alike), []).append(number)
            continue
        twin = twins.pop()
        kept, other = (number, twin) if drawn[number] and not drawn[twin] else (twin, number)
        is_known = drawn[kept] is True and drawn[other] is False
        merged[kept] = _two_way(ways[kept], ways[other], "" if is_known else "no")
        gone.add(other)
    return [way for number, way in enumerate(merged) if number not in gone]


def _two_way(way: Way, twin: Way, oneway: str) -> Way:
    return way._replace(
        ids=tuple(sorted({*way.ids, *twin.ids})),
        tags=tuple({**tags, "oneway": oneway} for tags in way.tags),
        kmh=way.kmh and twin.kmh and (way.kmh[0], twin.kmh[0]),
    )
