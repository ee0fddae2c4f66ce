"""Towns small enough to check by hand. Places are metres east and north of a point."""

import math
from xml.sax.saxutils import quoteattr

import geopandas as gpd
import shapely

import nodegeo

HOSTILE = "{{1+1}} {% x </script><img src=x onerror=alert(1)> `${a}` \\ \"' 東京"

# On the equator a degree is as long one way as the other.
WEST, METRES_PER_DEGREE = 30.0, 6_371_009 * math.pi / 180


def degrees(place):
    return round(WEST + place[0] / METRES_PER_DEGREE, 7), round(place[1] / METRES_PER_DEGREE, 7)


def box(west, south, east, north):
    return shapely.box(*degrees((west, south)), *degrees((east, north)))


def line(*places):
    return [list(degrees(place)) for place in places]


def tagged(text):
    """Read tags written as 'key=value key=value'."""
    return dict(pair.split("=") for pair in text.split())


class Town:
    def __init__(self, folder):
        self.folder, self.nodes, self.node_tags, self.ways, self.rows = folder, {}, {}, [], []

    def street(self, *places, tags="", **more):
        refs = [self.nodes.setdefault(place, len(self.nodes) + 1) for place in places]
        all_tags = {"highway": "residential", **tagged(tags), **more}
        self.ways.append((refs, {key: value for key, value in all_tags.items() if value}))

    def zone(self, name, where, workers=1, jobs=1):
        shape = shapely.Point(degrees(where)) if isinstance(where, tuple) else where
        self.rows.append({"id": name, "workers": workers, "jobs": jobs, "geometry": shape})

    def elements(self):
        def tags(values):
            return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in values.items())

        nodes = [
            f'<node id="{number}" version="1" lon="{degrees(place)[0]:.7f}" '
            f'lat="{degrees(place)[1]:.7f}">{tags(self.node_tags.get(place, {}))}</node>'
            for place, number in self.nodes.items()
        ]
        return nodes + [
            f'<way id="{number}" version="1">'
            + "".join(f'<nd ref="{ref}"/>' for ref in refs)
            + f"{tags(values)}</way>"
            for number, (refs, values) in enumerate(self.ways, 1)
        ]

    def osm(self, elements=None):
        path = self.folder / "town.osm"
        body = "\n".join(self.elements() if elements is None else elements)
        path.write_text(f'<?xml version="1.0"?>\n<osm version="0.6">\n{body}\n</osm>', "utf-8")
        return path

    def zones(self):
        return gpd.GeoDataFrame(self.rows, crs=4326)

    def snapped(self, mode="drive", **options):
        network = nodegeo.read_network(self.osm(), mode=mode)
        return nodegeo.snap_zones(self.zones(), network, **options).set_index("zone")

    def costs(self, source=None, mode="drive", **options):
        network = nodegeo.read_network(self.osm() if source is None else source, mode=mode)
        return nodegeo.network_costs(self.zones(), network, **options).matrix()

    def run(self, **config):
        return nodegeo.run(config, network=self.osm(), zones=self.zones())

    def compare(self, *scenarios, **config):
        """Scenarios with no name are called 1, 2 and so on."""
        named = [{"name": str(number), **each} for number, each in enumerate(scenarios, 1)]
        return nodegeo.compare(
            {**config, "scenario": named}, network=self.osm(), zones=self.zones()
        )

    def edited_costs(self, **edits):
        return self.compare(edits).scenarios["1"].costs.matrix()

    def random_grid(self, random, private=0.0):
        """Lay out a way for each side of each block, with zones at junctions and along the ring."""
        place = {
            (i, j): tuple(500 * (i, j)[k] + random.uniform(-90, 90) for k in (0, 1))
            for i in range(5)
            for j in range(5)
        }
        for (i, j), start in place.items():
            for other in filter(place.__contains__, [(i + 1, j), (i, j + 1)]):
                on_ring = (i == other[0] and i in (0, 4)) or (j == other[1] and j in (0, 4))
                tags = {"maxspeed": str(random.integers(20, 90)), "name": "Ring" if on_ring else ""}
                tags["oneway"] = "yes" if not on_ring and random.random() < 0.15 else ""
                tags["access"] = "private" if random.random() < private else ""
                self.street(start, place[other], **tags)
        corners = [place[i, j] for i in (0, 2, 4) for j in (0, 2, 4) if (i, j) != (2, 2)]
        between = [
            tuple((a + b) / 2 + 9 for a, b in zip(place[0, j], place[0, j + 1], strict=True))
            for j in (0, 3)
        ]
        for number, where in enumerate(corners + between):
            self.zone(f"z{number}", where, *random.integers(0, 40, 2).tolist())
        return place

    def config(self, more=""):
        self.osm()
        self.zones().to_file(self.folder / "zones.gpkg")
        path = self.folder / "town.toml"
        path.write_text(f'[network]\nfile = "town.osm"\n[zones]\nfile = "zones.gpkg"\n{more}')
        return path
