"""A page of ours as a folium map. Apart from the other pages, since folium is slow to load."""

from collections.abc import Mapping, Sequence
from typing import Any

import folium
import numpy as np
from branca.element import Element

from nodegeo.outputs.web.pages import render_head, render_script

# folium's page names no language, and forbids zooming in on its text.
_FOR_EVERY_READER = """
document.documentElement.lang = "en";
document.querySelector("meta[name=viewport]").content = "width=device-width, initial-scale=1";
"""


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


def build_folium_page(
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
        keyboard_pan_delta=32,
    )
    page.default_js, page.default_css = [], []
    root = page.get_root()
    root.header.add_child(_Verbatim(render_head(title, "controls", scripts[-1])))
    root.html.add_child(_Verbatim(body))
    page.add_child(_Script(_FOR_EVERY_READER))
    page.add_child(_Script(render_script(scripts, call, page.get_name(), data)))
    return page
