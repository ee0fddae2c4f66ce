"""The schema of ``summary.json`` and ``comparison.json``. The manual gives each key's meaning.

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
    cpc: float | None
    observed: float | None
    observed_outside: float | None
    districts: int | None
    cpc_like_for_like: float | None
    floor: float | None
    ceiling: float | None
    rmse: float | None
    mean_absolute_error: float | None
    within_zone_share: float | None
    observed_within_zone_share: float | None
    mean_cost: float | None
    observed_mean_cost: float | None
    trip_length_overlap: float | None
    excess_commuting: float | None
    trip_lengths: TripLengthBands | None
    #: The rows of ``baselines.csv``.
    baselines: list[dict[str, Any]] | None
    groups: dict[str, dict[str, float | None]] | None
    #: Only for a run that is anchored to these same flows; None if they are too few to halve.
    cpc_held_out: NotRequired[float | None]
    cpc_held_out_unanchored: NotRequired[float | None]
    held_out: NotRequired[float | None]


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
    held_out: BeforeAndAfter | None
    fitted_to: BeforeAndAfter | None


class CalibrationSummary(FittedHazard):
    target: str
    cpc: float | None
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
    strength: float
    record_weight: float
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
    complete: bool
    #: With the rule "model": those who are left out, and those whose far end is a guess.
    neither_end_inside: NotRequired[float]
    guessed: NotRequired[float]


class OutsideSummary(TypedDict):
    """The commuters who were matched, by where they live and work."""

    zones: int
    #: Those of the outside zones, whether they were matched or not.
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
    mean: dict[str, float | None]
    gini: dict[str, float | None]
    gap: dict[str, float | None] | None
    groups: dict[str, dict[str, float | None]] | None
    #: With several modes: the mean jobs in reach by each.
    by_mode: NotRequired[dict[str, float | None]]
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

    format_version: int
    version: str
    title: str
    note: str
    method: str
    draws: int
    warnings: list[str]


class Summary(Heading, ForecastRecord):
    """The contents of ``summary.json``."""

    date: NotRequired[str]
    method_note: str
    workers: float
    jobs: float
    matched: float
    unmatched_workers: float
    unfilled_jobs: float
    mean_cost: float | None
    within_zone_share: float | None
    cost_unit: str
    unmatched_by_reason: dict[str, float]
    unfilled_by_reason: dict[str, float]
    balance: BalanceSummary | None
    damping: float | None
    mean_cost_range: list[float] | None
    flows_left_out: FlowsLeftOut | None
    groups: dict[str, GroupSummary] | None
    optimum: OptimumSummary | None
    matched_by_step: list[float] | None
    network: NetworkSummary | None
    snapping: SnappingSummary | None
    own_costs: MatrixSummary | None
    cost_note: NotRequired[str]
    transit: NotRequired[TransitSummary]
    ridership: NotRequired[RiderSummary]
    modes: NotRequired[dict[str, ModeFigures]]
    traffic: NotRequired[TrafficSummary]
    counts: NotRequired[CountSummary]
    accessibility: NotRequired[AccessSummary]
    fit: FitSummary | None
    calibration: CalibrationSummary | None
    census: CensusSummary | None
    cross_boundary: CrossBoundarySummary | None
    districts: NotRequired[DistrictSummary]
    outside: NotRequired[OutsideSummary]
    files: list[str]
    scenario: NotRequired[ScenarioEdits]
    settings: dict[str, Any] | None
    inputs: list[InputFile]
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
