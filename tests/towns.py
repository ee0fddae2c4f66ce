"""Towns small enough to check by hand. Places are metres east and north of a point."""

import math
from xml.sax.saxutils import quoteattr

import geopandas as gpd
import shapely

import nodegeo

# On the equator a degree is as long one way as the other.
WEST, METRES_PER_DEGREE = 30.0, 6_371_009 * math.pi / 180


def degrees(place):
    return round(WEST + place[0] / METRES_PER_DEGREE, 7), round(place[1] / METRES_PER_DEGREE, 7)


def box(west, south, east, north):
    return shapely.box(*degrees((west, south)), *degrees((east, north)))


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

    def config(self, more=""):
        self.osm()
        self.zones().to_file(self.folder / "zones.gpkg")
        path = self.folder / "town.toml"
        path.write_text(f'[network]\nfile = "town.osm"\n[zones]\nfile = "zones.gpkg"\n{more}')
        return path
