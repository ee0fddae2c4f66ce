"""Write tables, the summary and charts."""

import csv
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from nodegeo.inputs.formulas import neutralise_formulas
from nodegeo.inputs.ids import as_text
from nodegeo.outputs.csv_rows import format_rows, is_long_and_plain
from nodegeo.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STAMP = {"nodegeo_format_version": str(FORMAT_VERSION), "nodegeo_version": __version__}

_STORABLE = re.compile("bool|u?int(?!erval)|float32|float64|str|datetime|geometry", re.IGNORECASE)


def storable(layer: pd.DataFrame) -> pd.DataFrame:
    """Return a layer with columns that any format takes, and as a table if it has no shapes."""
    if isinstance(layer, gpd.GeoDataFrame) and len(layer) and layer.geometry.isna().all():
        layer = pd.DataFrame(layer.drop(columns=layer.geometry.name))
    # A user's column may hold lists, durations, or a spreadsheet's mix of numbers and text.
    unstorable = [name for name, dtype in layer.dtypes.items() if not _STORABLE.match(dtype.name)]
    return layer.assign(**{name: layer[name].astype(object).map(as_text) for name in unstorable})


def write_csv(path: Path, rows: pd.DataFrame, *, append: bool = False) -> None:
    """Write a table, or add rows to one. Text that would run as a formula gains an apostrophe."""
    table, has_returns = pd.DataFrame(rows).copy(), False
    for column in table.select_dtypes(exclude=["number", "bool"]):
        texts = table[column].dropna().unique().tolist()
        safe = {text: neutralise_formulas(text) for text in texts}
        if list(safe.values()) != texts:
            table[column] = table[column].map(safe)
        has_returns |= "\r" in "".join(texts)
    # Python leaves a lone carriage return unquoted, and a spreadsheet would start a row there.
    quoting = csv.QUOTE_NONNUMERIC if has_returns else csv.QUOTE_MINIMAL
    with path.open("a" if append else "w", encoding="utf-8", newline="") as stream:
        if not append:
            headings = table.head(0).rename(columns=neutralise_formulas)
            headings.to_csv(stream, index=False, lineterminator="\n")
        if is_long_and_plain(table) and not has_returns:
            stream.flush()
            for lines in format_rows(table):
                stream.buffer.write(lines)
        else:
            table.to_csv(stream, index=False, header=False, lineterminator="\n", quoting=quoting)


def write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    """Write strict JSON, in ASCII so that no reader can mistake its encoding."""
    path.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="ascii")


def write_chart(path: Path, figure: "Figure") -> None:
    """Save a chart as a picture."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg  # slow to load

    # `savefig` would draw it twice, the first time only to lay it out.
    with _ignore_missing_glyphs():
        canvas: Any = FigureCanvasAgg(figure)
        canvas.print_png(path, metadata={"Software": None}, pil_kwargs={"compress_level": 3})


@contextmanager
def _ignore_missing_glyphs() -> Iterator[None]:
    """Hide warnings of letters that the font lacks: they are drawn as boxes, which is plain."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
