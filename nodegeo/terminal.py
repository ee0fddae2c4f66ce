"""Progress, warnings and the closing table, for the command line."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from nodegeo._utils.progress import Progress, Reporter, no_progress
from nodegeo._utils.text import amount
from nodegeo.outputs.captions import NO_CONGESTION, describe_census, describe_method, list_pages
from nodegeo.outputs.text_tables import (
    describe_calibration,
    tabulate_baselines,
    tabulate_comparison,
    tabulate_fit,
)

_MAP = "map.html"

# Codes that move the cursor, and those that turn the rest of a line around.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_LABEL_WIDTH, _COLUMN_WIDTH = 38, 14
_ADVICE = {"race": "Another `seed` gives another. `draws` gives a mean and a range."}
_COMPILING = (
    "Compiling for this computer, which can take a minute. This happens only the first time that "
    "a method is used."
)
_COMPILING_AGAIN = (
    "Compiling for this computer, which can take a minute. There is nowhere to keep the code, so "
    "every run will do this. Set NUMBA_CACHE_DIR to a folder that you can write to."
)


def _text(words: str) -> Text:
    """Return a user's words with no markup or control codes to obey."""
    return Text(_CONTROL.sub("?", words))


def say(message: str, *, label: str = "", style: str = "", stderr: bool = False) -> None:
    """Print a message as it is: not wrapped, and with no markup or control codes obeyed."""
    text = Text.assemble((label, style), _text(message))
    Console(stderr=stderr).print(text, soft_wrap=True)


class TerminalReporter(Reporter):
    """Shows progress bars and warnings on standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True)

    def show(self, message: str) -> None:
        text = Text.assemble(("Warning: ", "yellow"), _text(message))
        self._console.print(text, soft_wrap=True)

    def show_compiling(self, is_kept: bool) -> None:
        """Explain the wait. It says nothing of the results, so it is no warning."""
        self._console.print(_text(_COMPILING if is_kept else _COMPILING_AGAIN), soft_wrap=True)

    @contextmanager
    def stage(self, description: str) -> Iterator[Progress]:
        if not self._console.is_terminal:
            self._console.print(_text(description), soft_wrap=True)
            yield no_progress
            return
        label = bars.TextColumn("{task.description:<20}", markup=False)
        columns = label, bars.BarColumn(), bars.TimeElapsedColumn()
        with bars.Progress(*columns, console=self._console) as display:
            task = display.add_task(_text(description).plain, total=None)
            yield lambda share: display.update(task, total=1, completed=min(share, 0.99))
            display.update(task, total=1, completed=1)


@contextmanager
def terminal_reporter() -> Iterator[TerminalReporter]:
    """Yield the reporter of a command, which also says when code has to be compiled."""
    from nodegeo._utils.compiled import on_compiling  # Numba is slow to load

    reporter = TerminalReporter()
    with on_compiling(reporter.show_compiling):
        yield reporter


def show_result(summary: Mapping[str, Any], folder: Path, settings: Sequence[str]) -> None:
    """Print the headline figures, and where the results and any saved `settings` are."""
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column()
    table.add_column(justify="right")
    groups = {f"  in {name}": group for name, group in (summary["groups"] or {}).items()}
    for key in ("workers", "jobs", "matched"):
        table.add_row(key.capitalize(), amount(summary[key]))
    for key, reasons in (
        ("unmatched_workers", "unmatched_by_reason"),
        ("unfilled_jobs", "unfilled_by_reason"),
    ):
        table.add_row(key.replace("_", " ").capitalize(), amount(summary[key]))
        for reason, count in summary[reasons].items():
            table.add_row(f"  {reason}", amount(count))
        for label, group in groups.items():
            if group[key]:
                table.add_row(_text(label), amount(group[key]))
    if summary["matched"]:
        table.add_row(
            _text(f"Mean commute ({summary['cost_unit']})"), f"{summary['mean_cost']:.2f}"
        )
        if summary["mean_cost_range"]:
            table.add_row(
                "  5% to 95% of draws", "{:.2f} to {:.2f}".format(*summary["mean_cost_range"])
            )
        for label, group in groups.items():
            mean = "none" if group["mean_cost"] is None else f"{group['mean_cost']:.2f}"
            table.add_row(_text(label), mean)
        _add_optimum(table, summary)
        table.add_row("Work in their own zone", f"{summary['within_zone_share']:.1%}")
    if summary["fit"] and summary["fit"]["cpc"] is not None:
        for label, value in tabulate_fit(summary):
            table.add_row(_text(label), value)
    _add_crossing(table, summary["cross_boundary"])

    say(f"\n{summary['title']}")
    if summary["census"]:
        say(describe_census(summary["census"]))
    if summary["note"]:
        say(summary["note"])
    Console().print(table)
    advice = _ADVICE.get(summary["method"], "") if summary["draws"] == 1 else ""
    say(f"{summary['method_note']} {advice}".strip())
    if summary["fit"] and summary["fit"]["baselines"]:
        _show_baselines(summary)
    if summary["calibration"]:
        say("\n" + "\n".join(describe_calibration(summary)))
    folder, files = folder.absolute(), summary["files"]
    say(f"\nFor QGIS: {folder / 'results.gpkg'}")
    if exports := [
        name for name in files if name.endswith((".omx", ".parquet")) or "flowmap" in name
    ]:
        say(f"Exports beside it: {', '.join(exports)}")
    if charts := [name for name in files if name in ("fit_chart.png", "baselines.csv")]:
        say(f"The fit, beside it: {', '.join(charts)}")
    for name in settings:
        say(f"Settings, to edit and run again: {folder / name}")
    say(f"Report: {folder / list_pages(summary)['Report']}")
    say(f"Map: {folder / _MAP}" if _MAP in files else "Map: none, as the zones have no geometry")


def _show_baselines(summary: Mapping[str, Any]) -> None:
    heads, *rows = tabulate_baselines(summary)
    table = Table(box=None, pad_edge=False)
    for number, head in enumerate(heads):
        table.add_column(head, justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console().print("", table)


def _add_crossing(table: Table, crossing: Mapping[str, Any] | None) -> None:
    if crossing and (crossing["commute_out"] or crossing["commute_in"]):
        fate = "left out" if crossing["rule"] == "drop" else "counted"
        bound = "" if crossing["complete"] else "at least "
        out, into = (bound + amount(crossing[key]) for key in ("commute_out", "commute_in"))
        table.add_row(f"Residents who work outside, {fate}", out)
        table.add_row(f"Jobs held from outside, {fate}", into)


def _add_optimum(table: Table, summary: Mapping[str, Any]) -> None:
    if (optimum := summary["optimum"]) is None:
        if summary["settings"]["output"]["optimum"] == "auto":
            table.add_row("Least possible mean", "set optimum = true")
        return
    if optimum["matched"] - summary["matched"] > 0.005:
        table.add_row("Most that could be matched", amount(optimum["matched"]))
    else:
        table.add_row("Least possible mean", f"{optimum['mean_cost']:.2f}")
    if optimum["ratio"] is not None:
        table.add_row("Cost above the least possible", f"{optimum['ratio'] - 1:.1%}")


def show_comparison(summary: Mapping[str, Any], base: Mapping[str, Any], folder: Path) -> None:
    """Print what each edit touched, the table across scenarios, and where the results are."""
    say(f"\n{summary['title']}")
    if summary["note"]:
        say(summary["note"])
    for scenario in summary["scenarios"]:
        say(f"\n{scenario['name']}")
        for edit in scenario["edits"]:
            say(f"  {edit['kind']}: {edit['edit']}\n    {edit['touched']}")

    names = ["Base", *(each["name"] for each in summary["scenarios"])]
    rows, console = tabulate_comparison(summary), Console()
    at_once = max(1, (console.width - _LABEL_WIDTH) // _COLUMN_WIDTH)
    for first in range(0, len(names), at_once):
        table = Table(box=None, pad_edge=False)
        table.add_column()
        for name in names[first : first + at_once]:
            table.add_column(
                _text(name), justify="right", overflow="fold", max_width=_COLUMN_WIDTH - 2
            )
        for row in rows:
            cells = [_text(cell) for cell in row.cells[first : first + at_once]]
            table.add_row(_text(f"  {row.label}" if row.cells else row.label), *cells)
        console.print("", table)
    caption = describe_method(summary["method"], summary["draws"])
    say(f"{caption} {NO_CONGESTION if base['network'] else ''}".strip())
    if base["fit"] and base["fit"]["cpc"] is not None:
        cpc = base["fit"]["cpc_like_for_like"] or base["fit"]["cpc"]
        say(f"The base has {cpc:.1%} of commuters in common with the observed flows.")
    page = "Maps" if _MAP in base["files"] else "Table"
    folder = folder.absolute()
    say(f"\nFor QGIS: {folder / 'comparison.gpkg'}\n{page}: {folder / 'comparison.html'}")
