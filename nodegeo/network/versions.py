"""Keep the latest copy of each node and way, as a merged or edited extract needs."""

from array import array
from collections.abc import Sequence

import numpy as np

from nodegeo.network.ways import StreetData, Tags, Way, Ways, is_barrier, is_street

Place = tuple[float, float]

NOWHERE = (np.nan, np.nan)


class LatestCopies:
    """Takes elements in any order. Of equal versions, the later in the file counts."""

    def __init__(self) -> None:
        self._ids, self._node_versions = array("q"), array("q")
        self._places = array("d")
        self._barriers: dict[int, tuple[int, Tags]] = {}
        self._ways: dict[int, Way] = {}
        self._way_versions: dict[int, int] = {}

    def add_node(self, number: int, version: int, place: Place, tags: Tags) -> None:
        """Take a node. A deleted one is `NOWHERE`."""
        self._ids.append(number)
        self._node_versions.append(version)
        self._places.extend(place)
        if tags and is_barrier(tags) and version >= self._barriers.get(number, (0,))[0]:
            self._barriers[number] = version, tags

    def add_way(self, number: int, version: int, nodes: Sequence[int], tags: Tags) -> None:
        """Take a way. A deleted one has no nodes."""
        latest = self._way_versions.get(number, -1)
        # Overpass's "out skel" repeats a way without its tags.
        is_skeleton = bool(nodes) and not tags and version <= latest
        if version >= latest and not is_skeleton:
            self._way_versions[number] = version
            self._ways.pop(number, None)
            if nodes and is_street(tags):
                self._ways[number] = Way((number,), nodes, (tags,))

    def street_data(self) -> StreetData:
        """Return what stands."""
        ids, versions = np.array(self._ids), np.array(self._node_versions)
        order = np.argsort(versions, kind="stable")
        marked = order[np.isin(ids[order], list(self._barriers))]
        latest = dict(zip(ids[marked].tolist(), versions[marked].tolist(), strict=True))
        barriers = {
            number: tags
            for number, (version, tags) in self._barriers.items()
            if version == latest[number]
        }
        lon, lat = np.array(self._places).reshape(-1, 2)[order].T
        return StreetData(Ways.of(list(self._ways.values())), ids[order], lon, lat, barriers)
