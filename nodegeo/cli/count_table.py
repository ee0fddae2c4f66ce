"""The table of a run's errors at its count stations."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.table import Table

from nodegeo.outputs.count_tables import tabulate_counts


def show_counts(summary: Mapping[str, Any]) -> None:
    """Print the errors by road class, if the run has counts."""
    if "counts" not in summary:
        return
    heads, *rows = tabulate_counts(summary["counts"])
    table = Table(box=None, pad_edge=False)
    for number, head in enumerate(heads):
        table.add_column(head, justify="right" if number else "left", max_width=11)
    for row in rows:
        table.add_row(*row)
    Console().print("", table)
