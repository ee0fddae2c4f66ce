"""Tables, figures and folders as plain JSON data, and how today's may differ from a release's."""

import hashlib
import json
import math
import os
import re
import shutil
import tempfile
import tomllib
from pathlib import Path

import geopandas as gpd
import h5py
import numpy as np
import pandas as pd
import pyogrio
import shapely

#: Where a release is run when it is pinned, so that no fixture names a path of someone's machine.
PINNED_IN = "/project"
TOLERANCE = 1e-9
#: A longer table is recorded by a digest of each column.
MOST_ROWS = 600

#: Keys of lists that may gain entries, so long as the release's keep their order.
MAY_GROW = {"files", "includes"}
#: Those of a run that misses its observed flows, which the first release did not give.
_LATER_WARNINGS = ("This run's commutes are ", "This run flattens the gap ")
#: Warnings now name a zone's place, and advise modelling the boundary.
_REWORDED = {r"Cité \w+ \((\w+)\)": r"\1", 'cross_boundary = "model"': 'cross_boundary = "keep"'}
#: A run with no title is now called after its place, where that is known.
_OLD_DEFAULT_TITLE = "Commute flows"
#: A fitted parameter that is written as 0 on one processor is 4.441e-16 on another.
_ROUNDING_ERROR = re.compile(r" -?\d(\.\d+)?e-[1-9]\d+")


def plain(value, most_rows=MOST_ROWS):
    """Return tables, and any dicts and lists of them, as data that JSON can hold."""
    if isinstance(value, pd.DataFrame):
        columns = {str(name): _column(value[name], most_rows) for name in value.columns}
        index = _column(value.index.to_series(), most_rows)
        return {"columns": list(columns), "index": index, "values": columns}
    if isinstance(value, pd.Series):
        return _column(value, most_rows) | {"index": _column(value.index.to_series(), most_rows)}
    if isinstance(value, dict):
        return {str(key): plain(entry, most_rows) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry, most_rows) for entry in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, str):
        return _portable(value)
    if value is None or isinstance(value, bool | int | float):
        return value
    raise TypeError(f"A {type(value).__name__} has no plain form.")


def _portable(text):
    """Write the project's folder as it was pinned, and leave out the stand-in server's port."""
    if os.sep not in text and "/" not in text:
        return text
    text = re.sub(r"127\.0\.0\.1:\d+", "127.0.0.1", text)
    if (project := str(Path.cwd())) in text:
        text = text.replace(project, PINNED_IN).replace(os.sep, "/")
    # A download's name in the cache comes from its address. Its checksum is compared instead.
    return re.sub(r".*[/\\]cache[/\\](census|streets).*", r"cache/\1", text)


def _column(column, most_rows):
    about = {"name": column.name, "dtype": str(column.dtype), "rows": len(column)}
    if isinstance(column, gpd.GeoSeries):
        shapes = column.to_numpy()
        parts = {"kind": shapely.get_type_id(shapes), "points": shapely.get_num_coordinates(shapes)}
        parts |= dict(zip("xy", shapely.get_coordinates(shapes).T, strict=True))
        about["crs"] = column.crs and column.crs.to_string()
        return about | {key: _cells(values, most_rows) for key, values in parts.items()}
    if column.dtype.kind == "f":
        values = column.to_numpy(float, na_value=np.nan)
    else:
        values = column.to_numpy(object, na_value=None)
    return about | {"cells": _cells(values, most_rows)}


def _cells(values, most_rows):
    return digest(values) if len(values) > most_rows else plain(values.tolist())


def digest(values):
    """Return a checksum of exact values; or for floats, sums that a last digit hardly moves."""
    if values.dtype.kind != "f":
        return hashlib.sha256(json.dumps(values.tolist()).encode()).hexdigest()[:16]
    is_finite = np.isfinite(values)
    # Irregular weights, so that values cannot change places or cancel out unseen.
    weights = np.modf(np.flatnonzero(is_finite) ** 2 % 10007 * math.sqrt(2))[0]
    finite = values[is_finite]
    sums = [math.fsum(terms.tolist()) for terms in (finite, finite * weights, finite**2)]
    kinds = np.full(len(values), "0.0", object)
    kinds[~is_finite] = values[~is_finite].astype(str)
    return {"sums": sums, "not_finite": digest(kinds)}


def plain_summary(summary):
    """Return a summary without the versions of nodegeo and its libraries, or later warnings."""
    if "warnings" in summary:
        earlier = [text for text in summary["warnings"] if not text.startswith(_LATER_WARNINGS)]
        for today, then in _REWORDED.items():
            earlier = [re.sub(today, then, text) for text in earlier]
        summary = summary | {"warnings": earlier}
    return plain({key: v for key, v in summary.items() if key not in ("version", "libraries")})


def plain_figure(figure):
    """Return the words of a Matplotlib figure, and the data of the marks on each of its axes."""
    words, marks = [text.get_text() for text in figure.texts], []
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    words += [text.get_text() for legend in legends for text in legend.get_texts()]
    for axes in figure.axes:
        words += [axes.get_title("left"), axes.get_title(), axes.get_xlabel(), axes.get_ylabel()]
        words += [text.get_text() for text in axes.texts]
        points = [line.get_xydata() for line in axes.lines]
        points += [
            patch.get_patch_transform().transform(patch.get_path().vertices)
            for patch in axes.patches
        ]
        for collection in axes.collections:
            points += [collection.get_offsets(), *(p.vertices for p in collection.get_paths())]
        marks.append(digest(np.concatenate([np.zeros(0), *map(np.ravel, points)]))["sums"])
    words = sorted(filter(None, words))
    return {"words": {"includes": words}, "marks": {"includes": marks}}


def plain_page(html):
    """Return a page's title, its tables' figures, and the ids and packed numbers that it maps."""

    def texts(value):
        if isinstance(value, dict):
            value = list(value.values())
        if isinstance(value, list):
            return {text for entry in value for text in texts(entry)}
        return {value} if isinstance(value, str) else set()

    def sign(row):
        mark = "+" if row[1] == "saved" else "-"
        return re.sub(r"(<td[^>]*>)(?=\d)(?!0<)", rf"\1{mark}", row[0])

    # A comparison's losses and gains now have a row each, where the release gave them signs.
    html = re.sub(r"<bdi>(?:Hours|Generalised|Cost)[^<]* (lost|added|saved)\b.*?</tr>", sign, html)
    calls = re.findall(r'^\w+\(\w+, (\{".*\})\);$', html, re.MULTILINE)
    drawn = texts([json.loads(data) for data in calls])
    short = [text if len(text) < 20 else digest(np.array([text])) for text in drawn]
    figures = re.findall(r"<td[^>]*>\s*([^\w<]?[\d,]+(?:\.\d+)?%?)\s*<", html)
    return {
        "title": re.search("<title>(.*?)</title>", html)[1],
        "figures": {"includes": sorted(figures)},
        "includes": sorted(short),
    }


def plain_folder(folder):
    """Return what each file in a folder of results holds, by its path within the folder."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): _READERS[path.suffix](path) for path in paths}


def _geopackage(path):
    with tempfile.TemporaryDirectory() as scratch:
        # GDAL may leave an `.aux.xml` beside a file that it only reads.
        copy = shutil.copy(path, scratch)
        shapes = dict(pyogrio.list_layers(copy).tolist())
        tables = {name: pyogrio.read_dataframe(copy, layer=name) for name in shapes}
        stamp = pyogrio.read_info(copy, layer=0)["dataset_metadata"]
    styles = tables.pop("layer_styles")  # How they look is for the tests that open QGIS.
    return {
        "layers": {name: plain(table) | {"shape": shapes[name]} for name, table in tables.items()},
        "styles": {"includes": sorted(styles["f_table_name"] + ": " + styles["styleName"])},
        "format": [value for key, value in stamp.items() if "format" in key.lower()],
    }


def _csv(path):
    """Read each cell as it is written, so that 01 is not 1, nor 1 the same as 1.0."""

    def cell(text):
        return float(text) if re.fullmatch(r"-?\d+(\.\d+|(\.\d+)?e[-+]\d+)", text) else text

    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    values = {name: [cell(text) for text in table[name]] for name in table}
    return {"columns": list(table), "values": values}


def _parquet(path):
    table = pd.read_parquet(path)
    return plain(gpd.read_parquet(path) if "geometry" in table else table)


def _omx(path):
    arrays = {}

    def read(name, node):
        if isinstance(node, h5py.Dataset):
            cells = node.asstr()[:] if node.dtype.kind == "S" else node[:]
            unit = node.attrs.get("unit", b"").decode()
            arrays[name] = {"dtype": str(node.dtype), "cells": cells.tolist(), "unit": unit}

    with h5py.File(path) as file:
        file.visititems(read)
    return arrays


def _toml(path):
    """Return saved settings, with each input named in full, wherever the folder is."""

    def resolved(value):
        if isinstance(value, dict):
            return {key: resolved(entry) for key, entry in value.items()}
        if isinstance(value, list):
            return [resolved(entry) for entry in value]
        if isinstance(value, str) and value.startswith("../"):
            return str((path.parent / value).resolve())
        return value

    return plain(resolved(tomllib.loads(path.read_text("utf-8"))))


_READERS = {
    ".gpkg": _geopackage,
    ".csv": _csv,
    ".json": lambda path: plain_summary(json.loads(path.read_text("utf-8"))),
    ".parquet": _parquet,
    ".omx": _omx,
    ".toml": _toml,
    ".html": lambda path: plain_page(path.read_text("utf-8")),
    ".png": lambda path: path.read_bytes()[1:4].decode(),
    **dict.fromkeys([".xlsx", ".qgz"], lambda path: path.read_bytes()[:2].decode()),
}


def differences(pinned, today, where="", may_grow=False):
    """Yield each way in which today's data departs from a release's. New keys are no departure.

    Floats may differ by `TOLERANCE`. All else must be equal, and of the same type.
    """
    if type(pinned) is not type(today):
        yield f"{where}: was {pinned!r:.200}, is {today!r:.200}"
    elif isinstance(pinned, dict):
        for key, value in pinned.items():
            if key == "columns" and key in today:
                # A program may read columns by place, so new ones follow. Only shapes stay last.
                old, new = ([c for c in each if c != "geometry"] for each in (value, today[key]))
                yield from differences(old, new[: len(old)], f"{where}/{key}")
            elif key in today:
                yield from differences(value, today[key], f"{where}/{key}", key in MAY_GROW)
            else:
                yield f"{where}/{key}: is missing"
    elif isinstance(pinned, list) and may_grow:
        remaining = iter(today)
        for value in pinned:
            if all(any(differences(value, candidate)) for candidate in remaining):
                yield f"{where}: {value!r:.200} is missing or out of order in {today!r:.400}"
                return
    elif isinstance(pinned, list):
        if len(pinned) != len(today):
            yield f"{where}: had {len(pinned)} entries, has {len(today)}: {today!r:.400}"
            return
        for position, pair in enumerate(zip(pinned, today, strict=True)):
            yield from differences(*pair, f"{where}[{position}]")
    elif where.endswith("/title") and pinned == _OLD_DEFAULT_TITLE:
        yield from [] if today else [f"{where}: is empty"]
    elif not _is_same(pinned, today):
        yield f"{where}: was {pinned!r:.400}, is {today!r:.400}"


def _is_same(pinned, today):
    if isinstance(pinned, str) and pinned != today:
        return _ROUNDING_ERROR.sub(" 0", pinned) == _ROUNDING_ERROR.sub(" 0", today)
    if not isinstance(pinned, float):
        return pinned == today
    if math.isnan(pinned):
        return math.isnan(today)
    return math.isclose(pinned, today, rel_tol=TOLERANCE, abs_tol=TOLERANCE)


def assert_as_pinned(pinned, today):
    """Fail with the first few differences."""
    __tracebackhide__ = True
    if faults := list(differences(pinned, today)):
        raise AssertionError("\n".join([f"{len(faults)} differ from the release:", *faults[:15]]))
