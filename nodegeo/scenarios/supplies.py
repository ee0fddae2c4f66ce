"""Edit what a scenario's costs come from: a matrix, a timetable, or those of several modes."""

from dataclasses import replace

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.config import Config
from nodegeo.config.edits import format_value
from nodegeo.config.modes import DRIVE
from nodegeo.config.network import CostSettings
from nodegeo.config.scenario import Scenario
from nodegeo.config.transit import TRANSIT, TransitSettings
from nodegeo.config.types import is_given
from nodegeo.costs.matrix import MatrixSupply, read_skim_table
from nodegeo.costs.modes.supply import ModeSupply, configure_mode
from nodegeo.costs.source import Supply
from nodegeo.costs.street_supply import StreetSupply, read_streets
from nodegeo.costs.transit.supply import TransitSupply, read_feeds
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.gtfs.reader import format_clock
from nodegeo.model.loading import Model
from nodegeo.network.model import Streets
from nodegeo.scenarios import EditReport
from nodegeo.scenarios.street_edits import edit_streets
from nodegeo.scenarios.transit_edits import edit_timetable

Edited = tuple[Model, list[EditReport]]


def replace_streets(supply: Supply, streets: Streets) -> Supply:
    """Return a supply with other streets: with several modes, for the main one."""
    if isinstance(supply, ModeSupply):
        main = replace_streets(supply.supplies[supply.main], streets)
        return replace(supply, supplies={**supply.supplies, supply.main: main})
    assert isinstance(supply, StreetSupply)
    return replace(supply, streets=streets, file=None)


def edit_supplies(
    model: Model, scenario: Scenario, of_streets: list[EditReport], reporter: Reporter
) -> Edited:
    """Make the edits that follow those of the main streets, and return the reports of both."""
    supply, settings = model.supply, model.settings
    if not isinstance(supply, ModeSupply):
        model, edits = _edit_one(model, scenario, scenario.costs, reporter)
        return model, [*of_streets, *edits]

    assert settings.modes is not None
    on_streets = [mode for mode, own in supply.supplies.items() if isinstance(own, StreetSupply)]
    if unknown := [mode for mode in scenario.modes if mode not in on_streets]:
        raise InputError(
            f"`modes` names {unknown[0]}, which has no share or no streets. Use "
            f"{listing(on_streets)}."
        )
    edits, supplies = _name_mode(of_streets, supply.main), {}
    matrices = dict(settings.modes.costs) | {DRIVE: settings.costs}
    for mode, own in supply.supplies.items():
        alone = replace(model, supply=own, settings=configure_mode(settings, mode))
        if mode != supply.main and mode in scenario.modes:
            alone, more = _edit_other_streets(alone, scenario, mode, reporter)
            edits += _name_mode(more, mode)
        matrix = scenario.costs if mode == DRIVE else getattr(scenario.mode_costs, mode, None)
        alone, more = _edit_one(alone, scenario, matrix, reporter)
        supplies[mode], matrices[mode], edits = alone.supply, alone.settings.costs, edits + more
    costs = matrices.pop(DRIVE)
    modes = settings.modes.model_copy(
        update={"costs": settings.modes.costs.model_copy(update=matrices)}
    )
    settings = settings.model_copy(update={"costs": costs, "modes": modes})
    if scenario.transit_edits:
        _warn_of_zones_without_riders(supply, model, reporter)
    return replace(model, supply=replace(supply, supplies=supplies), settings=settings), edits


def _name_mode(edits: list[EditReport], mode: str) -> list[EditReport]:
    """Only the car's new links are looked for among the loads."""
    return [
        edit._replace(
            touched=f"For {mode}: {edit.touched}", way=edit.way if mode == DRIVE else None
        )
        for edit in edits
    ]


def _edit_other_streets(model: Model, scenario: Scenario, mode: str, reporter: Reporter) -> Edited:
    """Tolls and lanes are for cars alone."""
    config, scenario = (
        model.settings,
        scenario.model_copy(update=dict.fromkeys(("toll", "lanes", "capacity"), ())),
    )
    assert model.streets is not None

    def read(source: object) -> Streets:
        return read_streets(source, config.network, config.download, reporter)

    with blame_on(f"for {mode}"):
        streets, edits = edit_streets(scenario, model.streets, config, read, reporter)
    return replace(model, supply=replace_streets(model.supply, streets)), edits


def _edit_one(
    model: Model, scenario: Scenario, matrix: CostSettings | None, reporter: Reporter
) -> Edited:
    supply, settings = model.supply, model.settings
    if isinstance(supply, TransitSupply) and scenario.transit_edits:
        supply, swap = _swap_feeds(supply, scenario, settings, reporter)
        transit = settings.transit or TransitSettings()
        timetable, edits = edit_timetable(scenario, supply.timetable, transit, reporter)
        return replace(model, supply=replace(supply, timetable=timetable)), [*swap, *edits]
    if settings.costs is None or not (matrix or scenario.new_zones):
        return model, []
    # A scenario's keys overrule those of the costs before it, and the rest hold.
    keys = {key: value for key, value in matrix or () if is_given(value)}
    renamed = {"matrix": None, "cost": None} if keys.keys() & {"matrix", "cost"} else {}
    costs = settings.costs.model_copy(update=renamed | keys)
    table = read_skim_table(costs, model.zones, settings.limits, reporter)
    typed = listing(f"{key} = {format_value(value)}" for key, value in keys.items())
    edits = [EditReport("costs", typed, f"Costs are those of {table.source}.")] if keys else []
    settings = settings.model_copy(update={"costs": costs})
    return replace(model, supply=MatrixSupply(table), settings=settings), edits


def _swap_feeds(
    supply: TransitSupply, scenario: Scenario, config: Config, reporter: Reporter
) -> tuple[TransitSupply, list[EditReport]]:
    """The new feeds are read at the same time of day, and on the same date if one is set."""
    if not scenario.feeds:
        return supply, []
    transit, before = config.transit or TransitSettings(), supply.timetable
    own = TransitSettings(departure=scenario.departure)
    clock = format_clock(before.start if own.start is None else own.start)
    departure = f"{own.date or transit.date or ''} {clock}".strip()
    transit = transit.model_copy(update={"feeds": scenario.feeds, "departure": departure})
    typed = format_value(scenario.feeds)
    with blame_on(f"feeds = {typed}, which may have a `departure` of its own"):
        timetable = read_feeds(transit, config.limits, reporter)
    was, now = (
        round(each.count_runs(each.start, each.start + 60 * transit.window).sum())
        for each in (before, timetable)
    )
    touched = (
        f"{counted(len(timetable.routes), 'route')} on {timetable.date}, in place of "
        f"{len(before.routes):,}. {counted(now, 'trip')} leave in the window, against {was:,}."
    )
    return replace(supply, timetable=timetable), [EditReport("feeds", typed, touched)]


def _warn_of_zones_without_riders(supply: ModeSupply, model: Model, reporter: Reporter) -> None:
    shares = supply.given.by_zone
    if shares is None or TRANSIT not in supply.given.overall:
        return
    if len(none := model.zones["zone"].iloc[shares.index[shares[TRANSIT] == 0]]):
        reporter.warn(
            f"{counted(len(none), 'zone')} ({listing(none, 3)}) had a transit share of 0. Any that "
            "had service all the same keep that share, however it improves. To let them respond, "
            "leave their rows out of the shares."
        )
