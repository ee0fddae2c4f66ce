"""What every page is made of. A page holds all its scripts, and needs no connection."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import folium
import numpy as np
from branca.element import Element
from jinja2 import Environment, FileSystemLoader
from markupsafe import escape
from xstatic.pkg import leaflet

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


def rendered(template: str, **values: Any) -> str:
    """Fill in a template of the assets, escaping every value."""
    environment = Environment(loader=FileSystemLoader(_ASSETS), autoescape=True)
    return environment.get_template(template).render(**values)


def head(title: str, *styles: str) -> str:
    """Return a page's title, Leaflet, and the style sheets of these names."""
    library = Path(leaflet.BASE_DIR)
    code, style = ((library / name).read_text("utf-8") for name in ("leaflet.js", "leaflet.css"))
    code = re.sub(r"//# sourceMappingURL=\S+", "", code)
    style += "".join((_ASSETS / f"{name}.css").read_text("utf-8") for name in styles)
    return (
        f'<title>{escape(title)}</title>\n<link rel="icon" href="data:,">\n'
        f"<style>{style}</style>\n<script>{code}</script>"
    )


def script(name: str, call: str, first: str, data: Mapping[str, Any]) -> str:
    """Return a script of the assets, and a call of it with a first argument and the data."""
    code = "".join((_ASSETS / f"{each}.js").read_text("utf-8") for each in ("drawing", name))
    encoded = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f"{{\n{code}\n{call}({first}, {encoded});\n}}"


def folium_page(name: str, title: str, body: str, call: str, data: Mapping[str, Any]) -> folium.Map:
    """Return a map that the script and style sheet of this name draw."""
    page = folium.Map(
        np.mean(data["view"], axis=0).tolist(),
        tiles=None,
        prefer_canvas=True,
        control_scale=True,
        zoom_control="topright",
        zoom_snap=0.25,
    )
    page.default_js, page.default_css = [], []
    root = page.get_root()
    root.header.add_child(_Verbatim(head(title, name)))
    root.html.add_child(_Verbatim(body))
    page.add_child(_Script(script(name, call, page.get_name(), data)))
    return page
