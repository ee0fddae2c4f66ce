"""The methods of trip distribution. All that the rest of the package knows of one is its record."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from nodegeo._utils.progress import Progress
from nodegeo.allocation.cells import solve_cells
from nodegeo.allocation.expected.solver import solve_expected
from nodegeo.allocation.offers import solve_offers
from nodegeo.allocation.problem import Matching, Problem
from nodegeo.allocation.race.solver import solve_race
from nodegeo.allocation.sweep.solver import solve_sweep

_HAZARD = ("hazard", "origin_multiplier", "destination_multiplier")


@dataclass(frozen=True)
class Method:
    """A way to match workers to jobs."""

    #: What users give as `method`.
    name: str
    solver: Callable[[Problem, Progress], Matching]
    #: What its flows show, for an analyst and for the public. Each may hold "{draws}".
    caption: str
    plain_caption: str
    #: The keys of [allocation] that it uses, beyond those that every method does.
    settings: tuple[str, ...] = ()
    #: Whether it weighs every OD pair, and so needs the whole skim matrix.
    needs_matrix: bool = True
    is_random: bool = False
    #: Whether its flows are means, and so fractions even of whole counts.
    gives_means: bool = False
    #: Whether its odds take a hazard's further terms. Such a hazard can be calibrated.
    has_terms: bool = False
    #: Whether it fills OD pairs one by one in order of cost, in steps that can be traced.
    has_steps: bool = False
    is_forecast: bool = True
    #: For the terminal, after a single draw.
    advice: str = ""
    #: Yields a warning for each setting that does not do here what a user would expect.
    find_caveats: Callable[[Problem], Iterable[str]] = lambda problem: ()


def _find_caveats_of_offers(problem: Problem) -> Iterable[str]:
    if problem.ties == "shared":
        yield 'Offers are whole and cannot be "shared", so `ties` is taken as "ordered".'
    if len(problem.pull.pairs):
        yield (
            'With method = "offers" a cheaper offer is less often accepted, so a strong `pull` '
            'can shrink the flow that it is meant to draw. "expected" and "race" do not do that.'
        )


def _find_caveats_of_cells(problem: Problem) -> Iterable[str]:
    if problem.cells.kernel is not None and len(problem.pull.pairs):
        yield "`pull` has no effect with a kernel of your own. Put it in the kernel."


_RECORDS = (
    Method(
        "sweep",
        solve_sweep,
        "Sweep: near-shortest commutes, not a forecast. For who commutes where, set "
        'method = "expected".',
        "Workers take the nearest jobs still open, shortest trips first. That shows how short "
        "commutes could be. It is not a forecast: real commutes are longer.",
        settings=("ties",),
        needs_matrix=False,
        has_steps=True,
        is_forecast=False,
    ),
    Method(
        "race",
        solve_race,
        "Race: {draws} of who commutes where.",
        "A model's estimate of who commutes where, not a count: {draws} of workers' choices.",
        settings=(*_HAZARD, "anchor"),
        is_random=True,
        has_terms=True,
        advice="Another `seed` gives another. `draws` gives a mean and a range.",
    ),
    Method(
        "expected",
        solve_expected,
        "Expected: who commutes where, on average.",
        "A model's estimate of who commutes where on average, not a count.",
        settings=(*_HAZARD, "anchor"),
        gives_means=True,
        has_terms=True,
    ),
    Method(
        "offers",
        solve_offers,
        "Offers: {draws} of a sweep in which jobs may be declined; not a forecast.",
        "Workers are offered the nearest jobs first, and may decline them. This is {draws}, and "
        "not a forecast.",
        settings=(*_HAZARD, "ties", "passes"),
        is_random=True,
        is_forecast=False,
        find_caveats=_find_caveats_of_offers,
    ),
    Method(
        "cells",
        solve_cells,
        "Cells: who commutes where, if workers move and look for jobs step by step.",
        "A model's estimate of who commutes where, if workers look for jobs step by step.",
        settings=(*_HAZARD, "time_step", "max_steps", "kernel", "acceptance"),
        gives_means=True,
        find_caveats=_find_caveats_of_cells,
    ),
)
METHODS = {method.name: method for method in _RECORDS}
