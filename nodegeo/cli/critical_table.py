"""What closes `nodegeo critical`: the worst closures, and where the results are."""

from pathlib import Path

from rich.console import Console
from rich.table import Table

from nodegeo.cli.terminal import make_safe, say
from nodegeo.outputs.critical_text import (
    describe_place,
    describe_search,
    format_figure,
    list_findings,
)
from nodegeo.outputs.destination import (
    CRITICAL_PAGE,
    CRITICAL_PROJECT,
    CRITICAL_TABLE,
    CRITICAL_WORKBOOK,
    choose_path,
)
from nodegeo.results.critical import CriticalLinks

_SHOWN = 5
_HEADINGS = {"cut_off": "Cut most commuters off", "hours_lost": "Lose most hours"}


def show_critical_links(found: CriticalLinks, folder: Path) -> None:
    """Print the worst places of each kind."""
    say(f"\n{found.summary['title']}")
    if found.summary["note"]:
        say(found.summary["note"])
    findings = list_findings(found.links)
    for figure, heading in _HEADINGS.items():
        table = Table(box=None, pad_edge=False)
        for head in ("Rank", heading, "Cut off", "Hours lost"):
            table.add_column(head, justify="left" if head == heading else "right", overflow="fold")
        for link, _ in findings[figure][:_SHOWN]:
            hours = format_figure(link["hours_lost"]) + ("*" if link.get("with_traffic") else "")
            place = make_safe(f"{link['name']} ({describe_place(link)})")
            table.add_row(str(link["rank"]), place, format_figure(link["cut_off"]), hours)
        if table.rows:
            Console().print("", table)
    if not findings["cut_off"]:
        say("\nNone of these closures cuts anyone off.")
    say("\n" + "\n".join(describe_search(found.summary)))
    folder = folder.absolute()
    say(f"\nTable: {folder / CRITICAL_TABLE}\nFor QGIS: {choose_path(folder / CRITICAL_PROJECT)}")
    say(f"For Excel: {choose_path(folder / CRITICAL_WORKBOOK)}\nMap: {folder / CRITICAL_PAGE}")
