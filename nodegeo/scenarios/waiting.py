"""Keep the cases on a shelf until their turn: each has its own copy of the streets or the costs."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from nodegeo._utils.progress import Quiet, Reporter
from nodegeo.costs.street_picks import pick_select_links
from nodegeo.model.loading import Model
from nodegeo.network.model import Streets
from nodegeo.results.shelf import Shelf
from nodegeo.scenarios.models import Case


class WaitingCase(NamedTuple):
    """A case that has yet to run."""

    name: str
    #: The scenarios that lead to it, by their places in the configuration.
    path: list[int]
    #: None for the base.
    parent: str | None
    starts_from_parent: bool
    build: Callable[[], Case]


def shelve_cases(
    cases: Iterable[Case], base: Model, shelf: Shelf, reporter: Reporter
) -> list[WaitingCase]:
    """Pick `select_links` in each case's streets, and put the case away.

    They are returned with each scenario as soon after its parent as can be, so that few parents
    have to be held at once.
    """
    picks = base.settings.output.select_links
    place = {scenario.name: number for number, scenario in enumerate(base.settings.scenario)}
    # A link that a scenario adds is not in all the networks, but each must be in one.
    waiting, networks, found = [], list[Streets](), set[str]()
    for case in cases:
        model, streets = case.model, case.model.streets
        if picks and streets is not None:
            (links,) = pick_select_links(picks, [streets], Quiet(), has_more=True)
            model = replace(model, links=links)
            if not networks or not found.issuperset(links or ()):
                networks.append(streets)
                found.update(links or ())
        path = [place[scenario.name] for scenario in case.chain]
        build = _shelve_case(case._replace(model=model), base, shelf)
        parent = case.parent if case.chain else None
        inherits = (
            model.settings.traffic
            or model.settings.modes
            or base.settings.allocation.needs_forecast
        )
        needs_parent = case.damping is not None or bool(parent and inherits)
        waiting.append(WaitingCase(case.name, path, parent, needs_parent, build))
    if networks:
        pick_select_links(picks, networks, reporter)
    return sorted(waiting, key=lambda case: case.path)


def _shelve_case(case: Case, base: Model, shelf: Shelf) -> Callable[[], Case]:
    build_parts = shelf.put((case.model.supply, case.model.links))
    light = case._replace(model=replace(case.model, supply=base.supply, links=None))

    def build() -> Case:
        supply, links = build_parts()
        return light._replace(model=replace(light.model, supply=supply, links=links))

    return build
