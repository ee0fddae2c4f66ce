"""Made-up streets that are larger, or more regular, than those of any city at hand."""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import osmium
from scipy.spatial import KDTree

import nodegeo

#: Roads between two copies that lie side by side.
ROADS_ACROSS = 12
_ID_STEP = 10**7


def write_extract(path: Path, nodes: Iterator[tuple], ways: Iterator[tuple]) -> Path:
    """Write rows of id, longitude and latitude, and of id, tags and node ids, by way of OPL."""
    text = path.with_suffix(".opl")
    with text.open("w", encoding="utf-8") as file:
        file.writelines(f"n{id} x{east:.7f} y{north:.7f}\n" for id, east, north in nodes)
        file.writelines(f"w{id} T{tags} Nn{',n'.join(map(str, ids))}\n" for id, tags, ids in ways)
    with osmium.SimpleWriter(path) as writer:
        osmium.apply(text, writer)
    text.unlink()
    return path


def copies(extract: Path, across: int, up: int, path: Path) -> Path:
    """Lay copies of an extract side by side, and join neighbours by straight primary roads."""
    text = path.with_suffix(".source.opl")
    with osmium.SimpleWriter(osmium.io.File(str(text), "opl,add_metadata=false")) as writer:
        osmium.apply(extract, writer)
    lines = text.read_text("utf-8")
    nodes = re.findall(r"^n(\d+) T\S* x(\S+) y(\S+)$", lines, re.M)
    number = {id: place for place, (id, _, _) in enumerate(nodes, 1)}
    places = np.array([node[1:] for node in nodes], dtype=float)
    ways = [
        (tags, np.array([number.get(id, _ID_STEP - 1) for id in ids.split(",n")]))
        for tags, ids in re.findall(r"^w\d+ T(\S*) Nn(\S+)$", lines, re.M)
    ]
    # The ends of the roads are on main streets, as near as can be to even steps along each edge.
    main = nodegeo.read_network(extract).streets().query("highway in ('primary', 'secondary')")
    _, on_main = KDTree(places).query(main.get_coordinates())
    low, size = places.min(axis=0), np.ptp(places, axis=0)
    along = np.linspace(0.1, 0.9, ROADS_ACROSS)

    def edge(east: np.ndarray | int, north: np.ndarray | int) -> np.ndarray:
        wanted = low + size * np.column_stack(np.broadcast_arrays(east, north))
        return on_main[KDTree(places[on_main]).query(wanted)[1]] + 1

    roads = {(1, 0): (edge(1, along), edge(0, along)), (0, 1): (edge(along, 1), edge(along, 0))}
    first = {tile: n * _ID_STEP for n, tile in enumerate(product(range(across), range(up)))}

    def all_nodes() -> Iterator[tuple]:
        for tile, offset in first.items():
            for id, place in enumerate((places + size * tile).tolist(), offset + 1):
                yield id, *place

    def all_ways() -> Iterator[tuple]:
        for (east, north), offset in first.items():
            own = [(tags, (ids + offset).tolist()) for tags, ids in ways]
            for (right, above), (here, there) in roads.items():
                if (other := first.get((east + right, north + above))) is not None:
                    ends = zip(here + offset, there + other, strict=True)
                    own += [("highway=primary", pair) for pair in ends]
            for id, way in enumerate(own, offset + 1):
                yield id, *way

    return write_extract(path, all_nodes(), all_ways())


def grid(side: int, path: Path) -> Path:
    """Write a square grid of like streets, 100 m apart, on the equator so that all blocks tie."""
    ids = np.arange(side * side).reshape(side, side) + 1
    nodes = ((ids[i, j], 0.0009 * i, 0.0009 * (j - side // 2)) for i, j in np.ndindex(ids.shape))
    streets = enumerate((pair for row in (*ids, *ids.T) for pair in pairwise(row)), 1)
    return write_extract(path, nodes, ((n, "highway=residential", own) for n, own in streets))
