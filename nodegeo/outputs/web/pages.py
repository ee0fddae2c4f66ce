"""What every page is made of. A page holds all its scripts, and needs no connection."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader
from markupsafe import escape
from xstatic.pkg import leaflet

from nodegeo._utils.text import amount, counted

#: In the head of every page.
GENERATOR = '<meta name="generator" content="nodegeo">'

_ASSETS = Path(__file__).parent / "assets"


@cache
def _load_templates() -> Environment:
    environment = Environment(loader=FileSystemLoader(_ASSETS), autoescape=True)
    environment.filters |= {"amount": amount, "whole": _format_people, "counted": counted}
    return environment


def _format_people(count: float, noun: str = "") -> str:
    """Format a number of people for reading: with no fraction, unless it is a small one."""
    count = round(count, 0 if count >= 10 else 2)
    return counted(count, noun) if noun else amount(count)


def render_template(template: str, **values: Any) -> str:
    """Fill in a template of the assets, escaping every value."""
    return _load_templates().get_template(template).render(**values)


def render_head(title: str, *styles: str, has_maps: bool = True) -> str:
    """Return a page's title, the style sheets of these names, and Leaflet for its maps."""
    style, code = "".join((_ASSETS / f"{name}.css").read_text("utf-8") for name in styles), ""
    if has_maps:
        library = Path(leaflet.BASE_DIR)
        style = (library / "leaflet.css").read_text("utf-8") + style
        code = re.sub(r"//# sourceMappingURL=\S+", "", (library / "leaflet.js").read_text("utf-8"))
        code = f"<script>{code}</script>"
    return (
        f'<title>{escape(title)}</title>\n{GENERATOR}\n<link rel="icon" href="data:,">\n'
        f"<style>{style}</style>\n{code}"
    )


def render_script(names: Sequence[str], call: str, target: str, data: Mapping[str, Any]) -> str:
    """Return the scripts of these names, and then the JavaScript ``call(target, data)``."""
    code = "".join((_ASSETS / f"{name}.js").read_text("utf-8") for name in ("drawing", *names))
    encoded = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f"{{\n{code}\n{call}({target}, {encoded});\n}}"
