"""The folium flow map: one page that needs no other file and no connection."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import folium
import geopandas as gpd
import numpy as np
from branca.element import Element
from jinja2 import Environment, FileSystemLoader
from markupsafe import escape
from xstatic.pkg import leaflet

from nodegeo.errors import amount
from nodegeo.inputs.vectors import DEGREES
from nodegeo.network.model import Streets
from nodegeo.outputs.captions import method_caption
from nodegeo.outputs.layers import centres
from nodegeo.outputs.map_data import largest_flows, street_paths, zone_records

_ASSETS = Path(__file__).parent / "assets"


class _Verbatim(Element):  # type: ignore[misc]
    """Text that folium must not run through Jinja, as it would a user's zone names."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **_: Any) -> str:
        return self.text


class _Script(_Verbatim):
    """A script that runs after the one that makes the map."""

    def render(self, **_: Any) -> str:
        self.get_root().script.add_child(_Verbatim(self.text), name=self.get_name())
        return ""


def flow_map(
    layers: Mapping[str, gpd.GeoDataFrame],
    streets: Streets,
    summary: Mapping[str, Any],
) -> folium.Map:
    """Draw a result's layers, which a user may have sorted, filtered or projected."""
    zones = layers["zones"].to_crs(DEGREES)
    near = centres(zones[zones["snap_lon"].notna()] if zones["snap_lon"].notna().any() else zones)
    view = np.array([near.min(axis=0), near.max(axis=0)])
    flows = largest_flows(layers["flows"], zones)
    data = {
        "unit": summary["cost_unit"],
        "view": view[:, ::-1].tolist(),
        "zones": zone_records(zones, layers["residuals"]),
        "flows": flows,
        "streets": street_paths(streets, view),
    }

    page = folium.Map(
        view.mean(axis=0)[::-1].tolist(),
        tiles=None,
        prefer_canvas=True,
        control_scale=True,
        zoom_control="topright",
        zoom_snap=0.25,
    )
    page.default_js, page.default_css = [], []
    root = page.get_root()
    root.header.add_child(_Verbatim(_head(summary["title"])))
    drawn = sum(row[2] for row in flows)
    panel = Environment(loader=FileSystemLoader(_ASSETS), autoescape=True).get_template("map.html")
    root.html.add_child(
        _Verbatim(
            panel.render(
                summary=summary,
                amount=amount,
                caption=method_caption(summary),
                flows_drawn=len(flows),
                flows_in_all=len(layers["flows"]),
                percent_drawn=np.floor(1000 * drawn / (summary["matched"] or 1) + 1e-6) / 10,
            )
        )
    )
    encoded = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    script = (_ASSETS / "map.js").read_text(encoding="utf-8")
    page.add_child(_Script(f"{script}\ndrawFlowMap({page.get_name()}, {encoded});"))
    return page


def _head(title: str) -> str:
    library = Path(leaflet.BASE_DIR)
    script, style = ((library / name).read_text("utf-8") for name in ("leaflet.js", "leaflet.css"))
    script = re.sub(r"//# sourceMappingURL=\S+", "", script)
    style += (_ASSETS / "map.css").read_text(encoding="utf-8")
    return (
        f'<title>{escape(title)}</title>\n<link rel="icon" href="data:,">\n'
        f"<style>{style}</style>\n<script>{script}</script>"
    )
