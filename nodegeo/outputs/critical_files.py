"""Write the files of the critical links."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from markupsafe import Markup

from nodegeo._utils.arrays import Floats
from nodegeo.inputs.gis import DEGREES
from nodegeo.network.geography import wrap_longitudes
from nodegeo.outputs import critical_text
from nodegeo.outputs.captions import describe_method
from nodegeo.outputs.destination import (
    CRITICAL_LAYERS,
    CRITICAL_PAGE,
    CRITICAL_PROJECT,
    CRITICAL_SUMMARY,
    CRITICAL_TABLE,
    CRITICAL_WORKBOOK,
)
from nodegeo.outputs.files import write_csv, write_summary
from nodegeo.outputs.gis.critical import COLOURS, choose_hour_limits
from nodegeo.outputs.gis.geopackage import write_geopackage
from nodegeo.outputs.gis.project import write_project
from nodegeo.outputs.web.backdrop import StreetLines, pack_streets
from nodegeo.outputs.web.packing import pack_lines
from nodegeo.outputs.web.pages import render_head, render_script, render_template
from nodegeo.outputs.workbook.sheets import write_results_workbook

_FINDINGS_SHOWN, _OTHERS_SHOWN, _LINKS_DRAWN = 15, 30, 5000


def write_critical_files(
    folder: Path,
    names: Mapping[str, str],
    links: gpd.GeoDataFrame,
    streets: gpd.GeoDataFrame,
    summary: Mapping[str, Any],
) -> None:
    """Write every file. `names` are those chosen for the workbook and the project."""
    links, streets = links.to_crs(DEGREES), streets.to_crs(DEGREES)
    layers, view = {"critical_links": links, "loaded_streets": streets}, _find_view(links, streets)
    write_csv(folder / CRITICAL_TABLE, links.drop(columns="geometry"))
    write_geopackage(folder / CRITICAL_LAYERS, layers, summary)
    write_project(folder / names[CRITICAL_PROJECT], folder / CRITICAL_LAYERS, summary, view)
    notes = {**summary, "notes": critical_text.describe_search(summary)}
    write_results_workbook(folder / names[CRITICAL_WORKBOOK], layers, notes, CRITICAL_LAYERS)
    page = _render_page(links, streets, summary, view)
    (folder / CRITICAL_PAGE).write_text(page, encoding="utf-8")
    write_summary(folder / CRITICAL_SUMMARY, summary)


def _find_view(*layers: gpd.GeoDataFrame) -> Floats:
    places = shapely.get_coordinates(np.concatenate([each.geometry.to_numpy() for each in layers]))
    places[:, 0] = wrap_longitudes(places[:, 0], places[0, 0])
    return np.array([places.min(axis=0), places.max(axis=0)])


def _render_page(
    links: gpd.GeoDataFrame, streets: gpd.GeoDataFrame, summary: Mapping[str, Any], view: Floats
) -> str:
    findings, limits = critical_text.list_findings(links), choose_hour_limits(links)
    drawn = links.head(_LINKS_DRAWN)
    lines, owner = shapely.get_parts(drawn.geometry.to_numpy(), return_index=True)
    packed = np.split(np.array(pack_lines(lines), dtype=object), np.flatnonzero(np.diff(owner)) + 1)
    title, is_osm = f"{summary['title']}: critical links", summary.get("from_openstreetmap", True)
    scripts = "address", "pointing", "search", "picture", "controls", "critical"
    data = {
        "view": view[:, ::-1].tolist(),
        "streets": pack_streets(StreetLines(streets, view)),
        "title": title,
        "creditsOpenStreetMap": is_osm,
        "colours": COLOURS,
        "limits": limits,
        "labelled": [each.link["rank"] for some in findings.values() for each in some[:5]],
        "links": [
            {
                **{key: link[key] for key in ("rank", "name", "cut_off", "hours_lost", "load")},
                "place": critical_text.describe_place(link),
                "detour": critical_text.describe_detour(link),
                "with_traffic": bool(link.get("with_traffic")),
                "lines": texts.tolist(),
            }
            for link, texts in zip(drawn.to_dict("records"), packed, strict=False)
        ],
    }
    return render_template(
        "critical.html",
        title=title,
        head=Markup(render_head(title, "controls", "page", "critical")),
        script=Markup(render_script(scripts, "drawCriticalLinks", '"map"', data)),
        summary=summary,
        credits_openstreetmap=is_osm,
        findings=findings,
        shown=_FINDINGS_SHOWN,
        others_shown=_OTHERS_SHOWN,
        method=describe_method(summary["method"], summary["draws"]),
        words=critical_text,
    )
