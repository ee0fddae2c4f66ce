"""The calls that set a model against what is known: calibrate a run, or one stage of that."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo.allocated import Allocation
from nodegeo.allocation.problem import Problem, merged
from nodegeo.allocation.solve import with_matrix
from nodegeo.analysis.calibration import TripLengths
from nodegeo.config import AllocationSettings, Config, OutputSettings
from nodegeo.config_calibration import CalibrationSettings
from nodegeo.config_reader import checked
from nodegeo.config_sources import ObservedSettings
from nodegeo.config_writer import CALIBRATED_FILE, as_toml, without_memory
from nodegeo.costs import ZoneCosts
from nodegeo.errors import InputError
from nodegeo.finishing.provenance import input_files
from nodegeo.finishing.saving import check_destination, files_of_run
from nodegeo.fitting import Fit, ids_of
from nodegeo.hazards import DEFAULT_HAZARDS, WITH_TERMS
from nodegeo.inputs.files import from_home
from nodegeo.inputs.flows import FlowSource
from nodegeo.inputs.observed import Observed, read_observed
from nodegeo.inputs.trip_lengths import read_trip_lengths
from nodegeo.outputs.layers import select_user_columns
from nodegeo.outputs.text_tables import describe_calibration
from nodegeo.pipeline import finish, pose_on, read_base, read_settings, save
from nodegeo.result import Result
from nodegeo.running.city import Given
from nodegeo.running.loading import FilePath, as_source
from nodegeo.running.observing import line_up
from nodegeo.running.priors import earlier_flows
from nodegeo.running.problems import mode_of
from nodegeo.running.targets import Calibrator
from nodegeo.stages import ZoneSource


def calibrate(
    config: FilePath | Mapping[str, Any],
    *,
    mean_cost: float | Mapping[str, float] | None = None,
    trip_lengths: Any = None,
    network: Any = None,
    zones: ZoneSource | None = None,
    costs: Any = None,
) -> Result:
    """Fit the hazard, and run with it. `Result.save` also writes ``calibrated.toml``.

    It fits to `mean_cost` or `trip_lengths`, here or under ``[calibration]``, and with neither to
    the observed flows. The other arguments are those of `run`. The hazard is in
    ``result.summary["calibration"]``.
    """
    reporter = Reporter()
    target = {"mean_cost": mean_cost, "trip_lengths": _from_here(trip_lengths)}
    name, settings = read_settings(config, reporter, {"calibration": target})
    return _calibrate(settings, name, Given(*map(as_source, (network, zones, costs))), reporter)


def calibrate_and_save(
    path: Path, target: Mapping[str, Any], out: Path | None, reporter: Reporter
) -> tuple[Result, Path]:
    """Calibrate a configuration, and save to `out` or else the folder that it names."""
    name, config = read_settings(path, reporter, {"calibration": target})
    folder = from_home(out or config.output.folder)
    names = [*files_of_run(config.output.export), CALIBRATED_FILE]
    check_destination(folder, names, list(input_files(config).values()))
    result = _calibrate(config, name, Given(), reporter)
    save(result, folder, reporter)
    return result, folder


def measure_fit(
    allocation: Allocation, observed: Any, *, districts: Any = None, baselines: bool | str = "auto"
) -> Fit:
    """Set an allocation against observed flows, and against other models on the same costs.

    Parameters
    ----------
    observed : DataFrame, dict keyed by pair, Allocation or file
        Long, with `origin`, `destination`, `flow` and any ``flow_<group>``; or square.
    districts : dict, Series, file or column name, optional
        If the flows are between coarser zones: the one that each zone lies in.
    baselines : True, False or "auto"
        By default they are fitted up to a million pairs.
    """
    reporter, wanted = Reporter(), checked(OutputSettings, {"baselines": baselines}, "measure_fit")
    flows = _observed(allocation, observed, districts, "measure_fit", reporter)
    return Fit(allocation, flows, wanted.baselines, reporter)


def fit_hazard(
    allocation: Allocation,
    observed: Any = None,
    *,
    districts: Any = None,
    mean_cost: float | Mapping[str, float] | None = None,
    trip_lengths: Any = None,
    terms: str | Sequence[str] = (),
) -> dict[str, Any]:
    """Fit the hazard of "expected" and "race", for the counts, costs and rules of an allocation.

    Give one of `observed`, as for `measure_fit`, `mean_cost` and `trip_lengths`. The result is the
    summary's `calibration`, whose "hazard" can be given to `allocate`.
    """
    given = {"mean_cost": mean_cost, "trip_lengths": trip_lengths, "terms": terms}
    target, reporter = checked(CalibrationSettings, given, "fit_hazard"), Reporter()
    if (observed is None) == (mean_cost is None and trip_lengths is None):
        raise InputError("fit_hazard: give one of `observed`, `mean_cost` and `trip_lengths`.")
    flows = None
    if observed is not None:
        flows = _observed(allocation, observed, districts, "fit_hazard", reporter)
    problems, groups = _problems_of(allocation, "fit_hazard"), list(allocation.groups)
    about = ids_of(allocation), groups, allocation._settings.hazard, allocation._costs
    return _fitted(problems, *about, flows, target, reporter)[1]


def _calibrate(config: Config, name: str, given: Given, reporter: Reporter) -> Result:
    target, own = config.calibration or CalibrationSettings(), config.allocation
    needs_flows = target.mean_cost is None and target.trip_lengths is None
    no_target = InputError(
        f"{name} has nothing to fit the hazard to. Name a table of flows under [observed], or give "
        "`mean_cost` or `trip_lengths` under [calibration]."
    )
    if needs_flows and not (config.has_observed or config.census):
        raise no_target
    config = config.model_copy(update={"allocation": _with_method(own, name, reporter)})
    city, links = read_base(config, name, given, reporter)
    if needs_flows and city.observed is None:
        raise no_target

    costs, settings = city.costs(reporter), city.config.allocation
    prior = earlier_flows(settings.prior, city.observed)
    if prior is not None:
        reporter.warn("The hazard is fitted to a fresh run. The results then start from `prior`.")
    # Any hazard will do but the default, which would be checked against the costs' unit.
    blank = settings.model_copy(update={"hazard": 0.0})
    posed = pose_on(costs, blank, config.limits, prior, reporter)
    about = (posed.homes.ids, posed.places.ids), posed.homes.groups or [], own.hazard, costs
    held, figures = _fitted(posed.problems, *about, city.observed, target, reporter)

    settings = settings.model_copy(update={"hazard": figures["hazard"]})
    posed = pose_on(costs, settings, config.limits, prior, reporter)
    posed = posed._replace(problems=[replace(each, costs=held.costs) for each in posed.problems])
    used = city.config.model_copy(update={"allocation": settings})
    city = city._replace(config=used, facts=city.facts | {"calibration": figures})
    result = finish(city, posed, links, reporter)
    whole = without_memory(used.model_copy(update={"scenario": config.scenario}), city.inputs)
    notes = describe_calibration(result.summary)
    result._texts[CALIBRATED_FILE] = partial(as_toml, whole, CALIBRATED_FILE, notes)
    return result


def _with_method(settings: AllocationSettings, name: str, reporter: Reporter) -> AllocationSettings:
    if settings.method in WITH_TERMS:
        return settings
    if settings.method != "sweep":
        raise InputError(
            f'{name} has method = "{settings.method}", but `calibrate` fits the hazard of '
            '"expected" and "race", which means something else there. Use one of those.'
        )
    if "method" in settings.model_fields_set:
        reporter.warn('The sweep has no hazard to fit, so this runs method = "expected".')
    return settings.model_copy(update={"method": "expected"})


def _fitted(
    problems: Sequence[Problem],
    ids: Sequence[list[str]],
    groups: Sequence[str],
    hazard: Any,
    costs: ZoneCosts | None,
    observed: Observed | None,
    target: CalibrationSettings,
    reporter: Reporter,
) -> tuple[Problem, dict[str, Any]]:
    """Return one of the problems with its costs held, and the figures of the calibration."""
    lengths, terms, unit = None, list(dict.fromkeys(target.terms)), costs.unit if costs else None
    if (table := target.trip_lengths) is not None:
        lengths = TripLengths(*read_trip_lengths(table, target.options, groups, unit, reporter))
    with reporter.stage("Finding every cost") as progress:
        problems = with_matrix(problems, progress)
    calibrator = Calibrator(
        problems, groups, hazard, DEFAULT_HAZARDS[mode_of(costs)], unit, reporter
    )
    if target.mean_cost is not None:
        return problems[0], calibrator.to_mean(target.mean_cost)
    if lengths is not None:
        source = table.name if isinstance(table, Path) else "`trip_lengths`"
        return problems[0], calibrator.to_lengths(lengths, terms, source)
    assert observed is not None
    observation = line_up(observed, ids, groups, merged(problems), reporter).observation
    return problems[0], calibrator.to_flows(observation, terms)


def _problems_of(allocation: Allocation, call: str) -> Sequence[Problem]:
    if not isinstance(allocation, Allocation):
        raise InputError(
            f"{call}: give what `allocate` returns, or a result's `allocation`, and not a "
            f"{type(allocation).__name__}."
        )
    return allocation._own_problems(call)


def _observed(
    allocation: Allocation, table: Any, districts: Any, call: str, reporter: Reporter
) -> Observed:
    _problems_of(allocation, call)
    districts = checked(ObservedSettings, {"districts": districts}, call).districts
    if (source := earlier_flows(table, None)) is None:
        raise InputError(f"{call}: `observed` is None. Give a table of flows.")
    zones = None
    if (costs := allocation._costs) is not None:
        sides = (costs._zones.iloc[rows] for rows in (costs._origins, costs._destinations))
        zones = select_user_columns(pd.concat(sides))
    source, groups = FlowSource(source.table, "observed"), list(allocation.groups)
    return read_observed(source, ids_of(allocation), districts, zones, groups, reporter)


def _from_here(table: Any) -> Any:
    """An argument's path is from the current folder, and not from the configuration's."""
    source = as_source(table)
    return source.absolute() if isinstance(source, Path) else source
