"""Commuters with one end of their trip inside the zones and the other outside."""

from typing import Any, NamedTuple

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted

DROP, KEEP = "drop", "keep"
RULES = (DROP, KEEP)


class Crossing(NamedTuple):
    """The rule, and the counts. Without flows, only the totals are known."""

    rule: str
    resident_workers: float
    jobs: float
    live_and_work_inside: float | None
    #: If not, those with an end in another state are missing from the counts.
    complete: bool = True

    def figures(self) -> dict[str, Any]:
        """Return what the summary says."""
        inside = self.live_and_work_inside
        counts = {
            "resident_workers": self.resident_workers,
            "jobs": self.jobs,
            "live_and_work_inside": inside,
            "commute_out": None if inside is None else max(self.resident_workers - inside, 0),
            "commute_in": None if inside is None else max(self.jobs - inside, 0),
        }
        plain = {name: plain_count(count) for name, count in counts.items()}
        return {"rule": self.rule, **plain, "complete": self.complete}

    def report(self, source: str, reporter: Reporter) -> None:
        """Say who crosses the boundary, and what became of them."""
        figures = self.figures()
        out, into = figures["commute_out"], figures["commute_in"]
        if out is None:
            reporter.warn(
                f"{source}: with no flows, nobody is known to cross the boundary. All "
                f"{counted(self.resident_workers, 'resident worker')} and "
                f"{counted(self.jobs, 'job')} are matched as if none did."
            )
        elif out or into:
            who = (
                f"{source}: {amount(out)} of {counted(self.resident_workers, 'resident worker')} "
                f"work outside the area, and {amount(into)} of its {counted(self.jobs, 'job')} "
                "are held from outside."
            )
            if self.rule == DROP:
                fate = f'They are left out. To count them, set cross_boundary = "{KEEP}"'
            else:
                fate = (
                    "They are matched as if they lived and worked inside. To leave them out, set "
                    f'cross_boundary = "{DROP}"'
                )
            gap = "" if self.complete else " Those who cross a state line are not all counted."
            reporter.warn(f"{who} {fate}, or take a wider area.{gap}")


def plain_count(count: float | None) -> float | None:
    """Return a count for JSON, as a whole number if it is one."""
    if count is None:
        return None
    return int(count) if float(count).is_integer() else round(float(count), 6)
