"""Write the manual's reference pages from the code: python scripts/write_reference.py

They are committed, so that they can be read as plain files. A test says when they are out of date.
"""

import inspect
import json
import re
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_type_hints

from pydantic import BaseModel
from typer.main import get_command
from typing_extensions import is_typeddict

import nodegeo
from nodegeo.cli import app
from nodegeo.config import Config
from nodegeo.config.edits import Entry, StreetPick
from nodegeo.config.scenario import Scenario
from nodegeo.outputs.gis.descriptions import describe_every_layer
from nodegeo.results.summary import ComparisonSummary, Summary

DOCS = Path(__file__).resolve().parent.parent / "docs"
MARK = "<!-- Written by scripts/write_reference.py. Change the code, and run that. -->"
_WHOLE_WORDS: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
#: What is public of each class, besides the attributes that its docstring lists.
MEMBERS = {
    "Allocation": (
        "mean_cost",
        "filled",
        "flows_left_out",
        "matrix",
        "optimum",
        "trace",
        "closure_chart",
    ),
    "Comparison": ("layers", "map", "save"),
    "CriticalLinks": ("scenario", "save"),
    "Fit": ("chart",),
    "Network": ("streets",),
    "NetworkCosts": ("matrix",),
    "Result": ("map", "flows_using", "closure_chart", "charts", "save", "export"),
    "OwnCosts": ("matrix",),
    "TransitCosts": ("matrix", "journeys"),
}


def make_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def quote(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def link_pages(text: str) -> str:
    """Turn each "docs/page.md" into a link, under that page's title."""

    def link(found: re.Match[str]) -> str:
        title = (DOCS / found[1]).read_text("utf-8").partition("\n")[0].removeprefix("# ")
        return f"[{title}]({found[1]})"

    return re.sub(r"docs/([\w/-]+\.md)", link, text)


@cache
def read_comments(owner: type) -> dict[str, str]:
    """Return the ``#:`` comment above each field of a class, and of those that it builds on."""
    if not owner.__module__.startswith("nodegeo"):
        return {}
    comments = {}
    for base in reversed(vars(owner).get("__orig_bases__", owner.__bases__)):
        comments |= read_comments(base)
    source = inspect.getsource(sys.modules[owner.__module__])
    if body := re.search(rf"^class {owner.__name__}\(.*?(?=\n\n\n|\Z)", source, re.M | re.S):
        for lines, key in re.findall(r"((?:^    #: .*\n)+)    (\w+):", body[0], re.M):
            comments[key] = link_pages(" ".join(line[7:] for line in lines.splitlines()))
    return comments


def unwrap(annotation: Any) -> Iterator[Any]:
    """Yield a type, and all the types that it is made of."""
    yield annotation
    for argument in get_args(annotation):
        yield from unwrap(argument)


def find_section(annotation: Any, kind: type[BaseModel]) -> Any:
    kinds = (each for each in unwrap(annotation) if inspect.isclass(each))
    return next((each for each in kinds if issubclass(each, kind)), None)


def format_default(value: Any) -> str:
    if isinstance(value, BaseModel):
        pairs = [f"{key} = {each:g}" for key, each in value if each is not None]
        return f"`{{ {', '.join(pairs)} }}`" if pairs else ""
    if isinstance(value, str | Path | bool):
        return f"`{json.dumps(value, default=str)}`" if value != "" else ""
    return f"{value:.12g}" if isinstance(value, int | float) else ""


def tabulate_keys(section: type[BaseModel], without: Iterable[str] = ()) -> str:
    rows, comments = [], read_comments(section)
    # Its file and its own keys come before those that it shares with other sections.
    owners = [("file", "line"), *map(inspect.get_annotations, section.__mro__)]
    keys = dict.fromkeys(key for owner in owners for key in owner if key in section.model_fields)
    for key in [key for key in keys if key not in without]:
        if key not in comments:
            raise ValueError(f"{section.__name__}.{key} needs a #: comment, for the manual.")
        meaning, _, stated = comments[key].removesuffix(".").partition(". Default: ")
        default = section.model_fields[key].get_default(call_default_factory=True)
        rows.append((f"`{key}`", stated or format_default(default), meaning))
    return make_table(("Key", "Default", "Meaning"), rows)


def write_configuration() -> Iterator[str]:
    yield "# Configuration"
    yield (
        "A configuration is TOML, and `nodegeo init` writes one. Paths are relative to the file,\n"
        "and may have Windows backslashes. An unknown key is an error. A file that begins with\n"
        '`extends = "base.toml"` has that one\'s settings, but for its scenarios and its `folder`,'
        "\nand overrules them key by key. The folder `configs` has examples."
    )
    for name, field in Config.model_fields.items():
        section = find_section(field.annotation, BaseModel)
        yield f"## `[[{name}]]`" if section is Scenario else f"## `[{name}]`"
        yield read_comments(Config)[name]
        if name not in ("origins", "destinations"):
            yield tabulate_keys(section)
    yield "## The keys of an edit"
    yield "### Picking streets"
    yield "`close`, `select_links` and `streets` take these. So do the other edits of streets."
    yield tabulate_keys(StreetPick)
    edits = defaultdict(list)
    for key, field in Scenario.model_fields.items():
        if (entry := find_section(field.annotation, Entry)) not in (None, StreetPick):
            edits[entry].append(key)
    for entry, keys in edits.items():
        yield f"### {quote(keys)}"
        yield tabulate_keys(entry, StreetPick.model_fields if issubclass(entry, StreetPick) else ())


def write_commands() -> Iterator[str]:
    yield "# Commands"
    group: Any = get_command(app)
    yield inspect.cleandoc(group.help)
    yield "[Python and other programs](python.md#from-another-program) has the exit codes."
    for name, command in group.commands.items():
        yield f"## `nodegeo {name}`"
        yield re.sub(r"\[+\w+\]+", r"`\g<0>`", inspect.cleandoc(command.help))
        rows = []
        for each in command.params:
            flags = [flag for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")]
            typed = " ".join(filter(None, (" / ".join(flags), each.metavar))) or each.name.upper()
            rows.append((f"`{typed}`", each.help))
        yield make_table(("Option", "Meaning"), rows)


def convert_docstring(owner: Any) -> Iterator[str]:
    """Yield a NumPy docstring as Markdown."""
    opening, *rest = re.split(r"^(\w[\w ]*)\n-+\n", inspect.getdoc(owner) or "", flags=re.M)
    yield opening.strip().replace("``", "`")
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        yield f"**{title}**"
        if title == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
            continue
        items = []
        for head, lines in re.findall(r"^(\S.*)\n?((?:    .*\n?)*)", body.replace("``", "`"), re.M):
            names, _, kind = head.partition(" : ")
            is_named = title in ("Parameters", "Attributes")
            item = (quote(names.split(", ")) if is_named else names) + (kind and f" ({kind})")
            item += lines and f": {' '.join(lines.split())}"
            items.append(textwrap.fill(f"- {item}", 100, subsequent_indent="  ", **_WHOLE_WORDS))
        yield "\n".join(items)


def describe_call(name: str, function: Any) -> Iterator[str]:
    signature = inspect.signature(function)
    kept = [each for each in signature.parameters.values() if each.name != "self"]
    plain = inspect.Signature([each.replace(annotation=each.empty) for each in kept])
    wrapped = textwrap.fill(f"{name}{plain}", 88, subsequent_indent="    ", **_WHOLE_WORDS)
    yield f"```text\n{wrapped}\n```"
    yield from convert_docstring(function)


def write_api() -> Iterator[str]:
    yield "# Python reference"
    yield (
        "These names and `__version__` are the public interface. Submodules and other attributes\n"
        "may change. The examples run in a clone, after `import nodegeo, pandas as pd`."
    )
    public = {name: getattr(nodegeo, name) for name in nodegeo.__all__}
    for name, value in public.items():
        if inspect.isfunction(value):
            yield f"## `{name}`"
            yield from describe_call(f"nodegeo.{name}", value)
    for name, value in public.items():
        if inspect.isclass(value):
            yield f"## `{name}`"
            if issubclass(value, Exception):
                yield f"A kind of {quote(base.__name__ for base in value.__bases__)}."
            yield from convert_docstring(value)
            for key in MEMBERS.get(name, ()):
                member = getattr(value, key)
                yield f"### `{name}.{key}`"
                yield from (
                    describe_call(key, member) if callable(member) else convert_docstring(member)
                )


def write_columns() -> Iterator[str]:
    yield "# Layers and columns"
    yield (
        "These are the descriptions that QGIS and the workbooks show. A layer has only the columns"
        "\nthat apply to it and to its run. [Groups and draws](outputs.md#groups-and-draws),\n"
        "[access](access.md), [modes](transit.md#several-modes) and [newcomers](how-to/sites.md) "
        "add more."
    )
    layers = defaultdict(list)
    for name, about, fields in describe_every_layer():
        layers[tuple(fields.items())].append((name, about))
    for fields, alike in layers.items():
        yield f"## {quote(name for name, _ in alike)}"
        yield from dict.fromkeys(about for _, about in alike)
        yield make_table(("Column", "Meaning"), ((f"`{key}`", text) for key, text in fields))


def list_keys(schema: Any, depth: int = 0, seen: set[Any] | None = None) -> Iterator[str]:
    """Yield a nested list of a summary's keys. Those with nothing to add share a line."""
    seen = set() if seen is None else seen
    comments, plain, indent = read_comments(schema), [], "    " * depth
    lines = []
    for key, annotation in get_type_hints(schema).items():
        inner = next(filter(is_typeddict, unwrap(annotation)), None)
        if key not in comments and (inner is None or inner in seen):
            plain.append(key)
            continue
        lines.append(f"{indent}- `{key}`: {comments.get(key, '')}".replace("``", "`").rstrip())
        if inner is not None and (inner not in seen or not depth):
            seen.add(inner)
            lines += list_keys(inner, depth + 1, seen)
    if plain:
        yield f"{indent}- {quote(plain)}"
    yield from lines


def write_summaries() -> Iterator[str]:
    yield "# Summaries"
    yield "A key that does not apply is `null`, or is left out."
    for name, schema in (("summary.json", Summary), ("comparison.json", ComparisonSummary)):
        yield f"## `{name}`"
        yield "\n".join(list_keys(schema))
    yield "Each scenario also has the columns of the layer [`scenarios`](columns.md#scenarios)."


PAGES = {
    "api.md": write_api,
    "columns.md": write_columns,
    "commands.md": write_commands,
    "configuration.md": write_configuration,
    "summaries.md": write_summaries,
}


def make_page(name: str) -> str:
    title, *blocks = PAGES[name]()
    return "\n\n".join([title, MARK, *blocks]) + "\n"


if __name__ == "__main__":
    for page in PAGES:
        (DOCS / page).write_bytes(make_page(page).encode())
