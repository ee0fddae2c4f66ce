"""Figures that show as pictures in a notebook.

Jupyter draws a plain Matplotlib figure only once pyplot has been used. We never use pyplot, which
keeps every figure alive and may open windows, so a chart brings its own picture.
"""

import base64
import html
import io
import warnings

from matplotlib.axes import Axes
from matplotlib.figure import Figure

_NOTEBOOK_DPI = 110


class Chart(Figure):
    """A Matplotlib figure like any other. Make every chart as one of these."""

    def _repr_png_(self) -> bytes:
        return _render_png(self)


class Charts(dict[str, Figure]):
    """Figures by name, which a notebook shows one below the other."""

    def _repr_html_(self) -> str:
        return "".join(
            f'<p><img alt="{html.escape(name)}" src="data:image/png;base64,'
            f'{base64.b64encode(_render_png(figure)).decode()}"></p>'
            for name, figure in self.items()
        )


def add_title(axes: Axes, title: str) -> None:
    """Head a chart. With its height given, Matplotlib need not measure every tick to place it."""
    axes.set_title(title, loc="left", y=1, fontsize=11, parse_math=False)


def _render_png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():  # a letter that the font lacks is plain to see, as a box
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(stream, format="png", dpi=_NOTEBOOK_DPI)
    return stream.getvalue()
