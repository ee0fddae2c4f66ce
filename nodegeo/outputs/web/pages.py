"""What every page is made of. A page holds all its scripts, and needs no connection."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader
from jinja2.bccache import Bucket
from markupsafe import escape
from xstatic.pkg import leaflet

from nodegeo._utils.text import amount, counted

#: In the head of every page.
GENERATOR = '<meta name="generator" content="nodegeo">'

_ASSETS = Path(__file__).parent / "assets"

_SENTENCE_END = re.compile(r"(?<=[.?])(?<!\b[A-Z]\.)(?<!\b(?:St|Mt|Dr|Av)\.) (?=[A-Z`\[])")
_CURE = re.compile(r"(?:If|To) ")
#: Zones' ids after a colon, each perhaps with an aside; or the numbers of rows in brackets.
_IDS = re.compile(
    r"(?<=[a-z]): (?:[a-z]*\d\w*\b(?: \([^()]*\))?(?:, | and )?)+(?:[\d,]+ more)?(?=\.$)"
    r"| \(\d+(?:, \d+)+(?: and [\d,]+ more)?\)"
)
_ASSIGNED = re.compile(r'\b([a-z_]+) = (?:\{ (.*?) \}(?! \})|"([^"]*)"|([\w.-]*\w))')


def _spell_out(key: str) -> str:
    return key.replace("_", " ")


def _spell_out_setting(match: re.Match[str]) -> str:
    key, table, *values = match.groups()
    if table is None:
        return f"the {_spell_out(key)} \u201c{values[0] or values[1]}\u201d"
    table = re.sub(r"(\w+) = ", lambda inner: f"{_spell_out(inner[1])} ", table)
    table = re.sub(r'\{ | \}|["\[\]]', "", table)
    return f"the edit \u201c{_spell_out(key)}: {table}\u201d"


#: Each way in which a warning names the configuration, with what a page says instead.
_KEY_WORDS: tuple[tuple[re.Pattern[str], str | Callable[[re.Match[str]], str]], ...] = (
    (_ASSIGNED, _spell_out_setting),
    (re.compile(r" (?:in|under) \[[a-z_.]+\]"), " in the settings"),
    (
        re.compile(r"\[([a-z_.]+)\]"),
        lambda match: f"the \u201c{_spell_out(match[1])}\u201d setting",
    ),
    (re.compile(r"`([^`]*)`"), lambda match: f"\u201c{_spell_out(match[1])}\u201d"),
)


class _KeptTemplates(FileSystemBytecodeCache):
    """Compiled templates, in the user's own temporary folder. A page can do without them."""

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _load_templates() -> Environment:
    environment = Environment(loader=FileSystemLoader(_ASSETS), autoescape=True)
    with suppress(OSError, RuntimeError):  # there is no safe folder
        environment.bytecode_cache = _KeptTemplates(pattern="nodegeo_%s.cache")
    environment.filters |= {"amount": amount, "whole": _format_people, "counted": counted}
    environment.filters["plain"] = put_plainly
    return environment


def put_plainly(warning: str) -> str:
    """Word a warning for those who read a page, and have never seen the configuration.

    The first sentence is the finding. Any key in it is spelt out as words, and a list of bare ids
    is left out. So is a later sentence that names a key or starts as a cure does. A page keeps the
    full wording in its appendix.
    """
    finding, *rest = _SENTENCE_END.split(warning)
    finding = _IDS.sub("", finding)
    for pattern, words in _KEY_WORDS:
        finding = pattern.sub(words, finding)
    if not warning[:1].isalnum() or _ASSIGNED.match(warning):
        finding = finding[:1].upper() + finding[1:]
    marks = [key.search for key, _ in _KEY_WORDS] + [_CURE.match]
    kept = [part for part in rest if not any(is_in(part) for is_in in marks)]
    return " ".join([finding, *kept])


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
