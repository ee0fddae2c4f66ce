"""What every page is made of. A page holds all its scripts, and needs no connection."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import folium
import numpy as np
from branca.element import Element
from jinja2 import Environment, FileSystemLoader
from markupsafe import escape
from xstatic.pkg import leaflet

from nodegeo.errors import amount, counted

#: In the head of every page.
GENERATOR = '<meta name="generator" content="nodegeo">'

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


@cache
def _templates() -> Environment:
    environment = Environment(loader=FileSystemLoader(_ASSETS), autoescape=True)
    environment.filters |= {"amount": amount, "whole": _whole, "counted": counted}
    return environment


def _whole(count: float, noun: str = "") -> str:
    """Format a number of people for reading: with no fraction, unless it is a small one."""
    count = round(count, 0 if count >= 10 else 2)
    return counted(count, noun) if noun else amount(count)


def rendered(template: str, **values: Any) -> str:
    """Fill in a template of the assets, escaping every value."""
    return _templates().get_template(template).render(**values)


def head(title: str, *styles: str, has_maps: bool = True) -> str:
    """Return a page's title, the style sheets of these names, and Leaflet for its maps."""
    style, code = "".join((_ASSETS / f"{name}.css").read_text("utf-8") for name in styles), ""
    if has_maps:
        library = Path(leaflet.BASE_DIR)
        style = (library / "leaflet.css").read_text("utf-8") + style
        code = re.sub(r"//# sourceMappingURL=\S+", "", (library / "leaflet.js").read_text("utf-8"))
    return (
        f'<title>{escape(title)}</title>\n{GENERATOR}\n<link rel="icon" href="data:,">\n'
        f"<style>{style}</style>\n{code and f'<script>{code}</script>'}"
    )


def script(names: Sequence[str], call: str, first: str, data: Mapping[str, Any]) -> str:
    """Return scripts of the assets, and a call into them with a first argument and the data."""
    code = "".join((_ASSETS / f"{each}.js").read_text("utf-8") for each in ("drawing", *names))
    encoded = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f"{{\n{code}\n{call}({first}, {encoded});\n}}"


def folium_page(
    scripts: Sequence[str], title: str, body: str, call: str, data: Mapping[str, Any]
) -> folium.Map:
    """Return a map that these scripts draw, with the style sheet that is named as the last."""
    page = folium.Map(
        np.mean(data["view"], axis=0).tolist(),
        tiles=None,
        prefer_canvas=True,
        control_scale=True,
        zoom_control="topright",
        zoom_snap=0.1,
    )
    page.default_js, page.default_css = [], []
    root = page.get_root()
    root.header.add_child(_Verbatim(head(title, scripts[-1])))
    root.html.add_child(_Verbatim(body))
    page.add_child(_Script(script(scripts, call, page.get_name(), data)))
    return page
