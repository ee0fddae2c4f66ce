"""The schema of ``summary.json`` and ``comparison.json``. The manual's reference is made from it.

A key that is added within a format must be `NotRequired`, or earlier results would not load.
"""

from typing import Any, NotRequired

from typing_extensions import TypedDict

from nodegeo.analysis.count_fit import CountSummary
from nodegeo.costs.source import (
    MatrixSummary,
    ModeFigures,
    NetworkSummary,
    SnappingSummary,
    TransitSummary,
)
from nodegeo.costs.transit.riders import RiderSummary
from nodegeo.traffic.figures import TrafficSummary

#: A hazard's terms by name.
HazardTerms = dict[str, float]
TripLengthBands = TypedDict(
    "TripLengthBands",
    {
        "from": list[float],
        "to": list[float | None],
        "observed": list[float],
        "modelled": list[float],
    },
)


class FlowsLeftOut(TypedDict):
    pairs: float
    commuters: float
    share: float


class BalanceSummary(TypedDict):
    scaled: str
    factor: float
    total_before: float
    factor_by_group: NotRequired[dict[str, float]]


class GroupSummary(TypedDict):
    workers: float
    jobs: float | None
    matched: float
    unmatched_workers: float
    unfilled_jobs: float | None
    mean_cost: float | None
    mean_cost_range: list[float] | None


class OptimumSummary(TypedDict):
    matched: float
    total_cost: float
    mean_cost: float | None
    ratio: float | None
    monge_array: bool
    monge_sequence: bool


class FitSummary(TypedDict):
    #: The common part of commuters. 1 is perfect.
    cpc: float | None
    #: Commuters between the zones. `observed_outside` is the rest of the table.
    observed: float | None
    observed_outside: float | None
    #: How many coarser zones the flows are between, if they are.
    districts: int | None
    #: For a sample or a partial table. All the other figures are then on this basis.
    cpc_like_for_like: float | None
    #: The CPC of taking jobs at random. Without the baselines, it also ignores islands, groups and
    #: `max_cost`.
    floor: float | None
    #: The CPC that a model which knew every pair's true mean could expect.
    ceiling: float | None
    #: In commuters a pair, over all pairs of a zone with workers and a zone with jobs.
    rmse: float | None
    mean_absolute_error: float | None
    within_zone_share: float | None
    observed_within_zone_share: float | None
    mean_cost: float | None
    #: On the run's costs, without the trips that have none.
    observed_mean_cost: float | None
    #: The sum over bands of cost of the smaller share, modelled or observed.
    trip_length_overlap: float | None
    #: The share of the observed cost that matching at least cost would save.
    excess_commuting: float | None
    trip_lengths: TripLengthBands | None
    #: The rows of ``baselines.csv``.
    baselines: list[dict[str, Any]] | None
    groups: dict[str, dict[str, float | None]] | None
    #: The CPC with the `held_out` commuters, for a run that is anchored to these same flows. Quote
    #: this one. There is none if they are too few to halve.
    cpc_held_out: NotRequired[float | None]
    #: The same for the hazard alone.
    cpc_held_out_unanchored: NotRequired[float | None]
    held_out: NotRequired[float | None]
    #: With outside zones: the CPC of the trips with both ends in the area.
    cpc_inside: NotRequired[float | None]
    #: The same, of the commuters held out.
    cpc_held_out_inside: NotRequired[float | None]


class FittedHazard(TypedDict, total=False):
    hazard: HazardTerms | dict[str, HazardTerms]
    mean_cost: float
    target_mean: float
    trip_length_overlap: float
    trip_lengths: TripLengthBands


class BeforeAndAfter(TypedDict):
    before: CountSummary
    after: CountSummary


class TrafficCalibration(TypedDict):
    target: str
    #: The keys of ``[traffic]`` that were changed.
    settings: dict[str, float | dict[str, float]]
    settings_before: dict[str, float | dict[str, float]]
    target_mean: float | None
    mean_cost_before: float
    mean_cost: float
    #: The fit at the stations that had no part in it. Quote this one.
    held_out: BeforeAndAfter | None
    fitted_to: BeforeAndAfter | None


class CalibrationSummary(FittedHazard):
    target: str
    #: For flows: that of `expected` with the fitted hazard, like for like.
    cpc: float | None
    #: The same, with each origin's flows from a fit without them. Quote this one.
    cpc_held_out: float | None
    groups: dict[str, FittedHazard] | None
    traffic: NotRequired[TrafficCalibration]


class AutoHazardSummary(TypedDict):
    source: str
    #: Its terms, if it has any: as the setting would be written.
    hazard: NotRequired[HazardTerms | dict[str, HazardTerms]]


class AnchorSummary(TypedDict):
    commuters: float | None
    by_district: bool
    by_group: bool
    #: The `k` of `(observed + k) / (modelled + k)`.
    strength: float
    #: The commuters that one record of a weighted sample stands for.
    record_weight: float
    #: The share of the pull that faded, since workers or jobs have changed.
    turnover: float
    checksum: str


class ForecastRecord(TypedDict, total=False):
    anchor: AnchorSummary
    auto_hazard: AutoHazardSummary


class CensusSummary(TypedDict):
    area: str
    states: list[str]
    version: int | None
    year: int | None
    job_type: str | None
    level: str
    blocks: int
    zones: int


class CrossBoundarySummary(TypedDict):
    rule: str
    resident_workers: float
    jobs: float
    live_and_work_inside: float | None
    commute_out: float | None
    commute_in: float | None
    #: False if some with an end in another state are missing.
    complete: bool
    #: With the rule "model": those who are left out.
    neither_end_inside: NotRequired[float]
    #: With traffic: those of them who are on the streets, as they pass through.
    pass_through: NotRequired[float]
    #: With that rule: those whose far end is a guess.
    guessed: NotRequired[float]


class OutsideSummary(TypedDict):
    """The commuters who were matched, by where they live and work."""

    zones: int
    #: These and `jobs` are the outside zones' own, whether they were matched or not.
    workers: float
    jobs: float
    residents: float
    commute_out: float
    commute_in: float
    mean_cost_residents: float | None
    mean_cost_within: float | None
    mean_cost_out: float | None
    mean_cost_in: float | None


class AccessSummary(TypedDict):
    within: list[float]
    half_life: float
    #: "jobs", and any further things. The figures below are by the zones' columns of access.
    counted: list[str]
    #: Over all workers, by where they live, matched or not.
    mean: dict[str, float | None]
    #: Over workers: 0 if all have the same access, and 1 if one has it all.
    gini: dict[str, float | None]
    #: How far the lowest group's mean falls short of the highest, as a share.
    gap: dict[str, float | None] | None
    #: Each group's mean. All count the same jobs, so they differ only by where they live.
    groups: dict[str, dict[str, float | None]] | None
    #: With several modes: the mean jobs in reach by each.
    by_mode: NotRequired[dict[str, float | None]]
    #: For up to 24 groups with jobs of their own: counting and competing for only those.
    groups_own_jobs: dict[str, dict[str, float | None]] | None
    note: str


class ScenarioEdits(TypedDict):
    name: str
    compared_with: str
    damping: float | None
    #: Each has its `kind`, the `edit` as it was typed, and what it `touched`.
    edits: list[dict[str, str]]
    #: Only if it cuts workers off, or leaves them without a job: a sentence that says so.
    caution: NotRequired[str]


class DistrictSummary(TypedDict):
    source: str
    note: str


class InputFile(TypedDict):
    setting: str
    file: str | None
    sha256: str | None


class Record(TypedDict, total=False):
    """The part of a summary that says where a run came from, and how to repeat it."""

    calibration: CalibrationSummary | None
    census: CensusSummary | None
    cross_boundary: CrossBoundarySummary | None
    districts: DistrictSummary
    scenario: ScenarioEdits
    settings: dict[str, Any] | None
    inputs: list[InputFile]
    libraries: dict[str, str]


class Heading(TypedDict):
    """What both kinds of summary have."""

    #: Of these files. The GeoPackage's metadata has it too.
    format_version: int
    #: Of nodegeo.
    version: str
    title: str
    note: str
    method: str
    draws: int
    warnings: list[str]


class Summary(Heading, ForecastRecord):
    """The contents of ``summary.json``."""

    #: The day of the run. To fix it, so that summaries can be compared, set `SOURCE_DATE_EPOCH`.
    date: NotRequired[str]
    #: What the method's flows show, and what they do not.
    method_note: str
    workers: float
    jobs: float
    matched: float
    unmatched_workers: float
    unfilled_jobs: float
    #: Over matched workers, in `cost_unit`. With traffic, from door to door.
    mean_cost: float | None
    within_zone_share: float | None
    cost_unit: str
    unmatched_by_reason: dict[str, float]
    unfilled_by_reason: dict[str, float]
    #: What was scaled to make the totals equal.
    balance: BalanceSummary | None
    #: For a run that started from earlier flows: the share of them that it released.
    damping: float | None
    #: With many draws, the 5th and 95th percentiles.
    mean_cost_range: list[float] | None
    #: The flows that are too many to list.
    flows_left_out: FlowsLeftOut | None
    groups: dict[str, GroupSummary] | None
    #: The flows of least total cost, and the run's `ratio` to them.
    optimum: OptimumSummary | None
    #: For `cells`: the share of workers matched after each step.
    matched_by_step: list[float] | None
    network: NetworkSummary | None
    snapping: SnappingSummary | None
    own_costs: MatrixSummary | None
    cost_note: NotRequired[str]
    transit: NotRequired[TransitSummary]
    ridership: NotRequired[RiderSummary]
    modes: NotRequired[dict[str, ModeFigures]]
    #: Vehicles, kilometres, delay and CO2 are of the modelled period alone.
    traffic: NotRequired[TrafficSummary]
    #: The fit to traffic counts. Errors and shares are fractions.
    counts: NotRequired[CountSummary]
    accessibility: NotRequired[AccessSummary]
    #: The fit to observed flows.
    fit: FitSummary | None
    calibration: CalibrationSummary | None
    census: CensusSummary | None
    #: Those who commute in and out, as they were counted.
    cross_boundary: CrossBoundarySummary | None
    districts: NotRequired[DistrictSummary]
    #: The same as they were matched, with outside zones.
    outside: NotRequired[OutsideSummary]
    #: What the run writes.
    files: list[str]
    scenario: NotRequired[ScenarioEdits]
    #: The full configuration. `nodegeo.run` repeats the run from it, or `compare` a scenario.
    settings: dict[str, Any] | None
    #: Each file that was read.
    inputs: list[InputFile]
    #: The versions that can move a number.
    libraries: NotRequired[dict[str, str]]


class ScenarioSummary(ScenarioEdits):
    """Its further keys are the columns of `Comparison.table`."""

    folder: str
    groups: dict[str, dict[str, float | None]] | None
    warnings: list[str]


class SiteSummary(TypedDict):
    rank_by: str
    within: list[float]
    #: Whether the jobs were scaled to the workers for the sites, and not for the base.
    was_balanced: bool
    #: The rows of the layer `sites`, without the user's own columns.
    ranked: list[dict[str, Any]]
    warnings: list[str]


class ComparisonSummary(Heading):
    """The contents of ``comparison.json``."""

    threshold: float
    noise_runs: int
    only_differences: NotRequired[bool]
    base: dict[str, float | str | None]
    scenarios: list[ScenarioSummary]
    #: The base's.
    accessibility: NotRequired[AccessSummary]
    sites: NotRequired[SiteSummary]
