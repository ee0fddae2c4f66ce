"""A finished comparison: its results, its table and layers, its maps, and saving them."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from nodegeo._utils.progress import CallReporter, Progress, ProgressCallback, Reporter, part_of
from nodegeo._utils.text import counted, listing, suggestion
from nodegeo.config.scenario import BASE
from nodegeo.config.types import FilePath
from nodegeo.errors import InputError
from nodegeo.inputs.files import expand_home
from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.captions import has_traffic
from nodegeo.outputs.comparison_table import describe_loss
from nodegeo.outputs.destination import (
    COMPARISON_FILES,
    COMPARISON_FLOWS,
    COMPARISON_LAYERS,
    COMPARISON_PAGE,
    COMPARISON_SUMMARY,
    COMPARISON_TABLE,
    SITE_TABLE,
    check_destination,
    choose_names,
    list_earlier_files,
)
from nodegeo.outputs.files import storable, write_csv, write_summary
from nodegeo.outputs.gis.geopackage import Layer, write_geopackage
from nodegeo.outputs.staging import check_closed, staged
from nodegeo.outputs.web.comparison import build_difference_map, render_comparison
from nodegeo.outputs.web.differences import build_difference_data
from nodegeo.results.change_layers import (
    CHANGE_LAYERS,
    LONG_LAYERS,
    SHORT_LAYERS,
    ChangedRows,
    select_changed,
    select_scenario,
    stack_layers,
)
from nodegeo.results.comparison_files import (
    OPENED_FILES,
    find_earlier_table,
    find_stale_files,
    name_folders,
    remove_empty_folders,
    write_opened_files,
)
from nodegeo.results.result import (
    NO_MAP,
    Result,
    gather_outputs,
    get_backdrop_streets,
    read_layer,
)
from nodegeo.results.summary import ComparisonSummary, ScenarioSummary
from nodegeo.results.writing import list_input_files, write_run

if TYPE_CHECKING:
    import folium

_IN_THE_CSV = ["scenario", "origin", "destination", "base", "flow", "change"]
_IN_THE_CSV += ["origin_label", "destination_label"]


class _UnsavedScenarios(dict[str, Result]):
    """The scenarios of a folder that has only the differences."""

    def __missing__(self, name: str) -> Result:
        raise InputError(
            f"There is no result of '{name}': this comparison was saved with only_differences = "
            "true. Its changes are in `table` and the layers. For the rest, run `compare` again."
        )


class Comparison:
    """What `compare` returns, and `load` for its folder.

    Attributes
    ----------
    base : Result
    scenarios : dict
        A `Result` for each scenario, by name. Each is kept compactly, and builds a layer when it
        is first used. Empty for a folder that was saved with `only_differences`.
    table : pandas.DataFrame
        A row of figures for the base and for each scenario.
    zone_changes, flow_changes, street_changes, edits : geopandas.GeoDataFrame
        The layers of ``comparison.gpkg``, each with a column `scenario`. Those of flows and
        streets are built when first used, and may be large: `layers` gives one scenario's rows.
    district_changes, district_flow_changes : geopandas.GeoDataFrame or None
        The same by district, with who gains and loses. None only from the first release.
    route_changes, link_changes, stop_changes : geopandas.GeoDataFrame or None
        With transit: the riders of each route, from stop to stop, and boarding at each stop.
    sites : geopandas.GeoDataFrame or None
        The candidates of ``[sites]``, the best first. With no scenario beside them, the layers of
        changes are empty or None.
    summary : dict
        The contents of ``comparison.json``.
    """

    zone_changes: gpd.GeoDataFrame
    edits: gpd.GeoDataFrame
    district_changes: gpd.GeoDataFrame | None
    district_flow_changes: gpd.GeoDataFrame | None
    route_changes: gpd.GeoDataFrame | None
    link_changes: gpd.GeoDataFrame | None
    stop_changes: gpd.GeoDataFrame | None
    sites: gpd.GeoDataFrame | None = None

    def __init__(
        self,
        results: Mapping[str, Result],
        layers: Mapping[str, Layer],
        summary: ComparisonSummary,
        folder: Path,
    ) -> None:
        self.base = results[BASE]
        scenarios = {name: result for name, result in results.items() if name != BASE}
        self.scenarios = scenarios or (_UnsavedScenarios() if summary["scenarios"] else {})
        self.sites = layers.get("sites")
        vars(self).update({name: layers.get(name) for name in SHORT_LAYERS})
        self._parts = {name: layers.get(name, {}) for name in LONG_LAYERS}
        self.summary, self.table, self._folder = summary, _tabulate_scenarios(summary), folder

    def __repr__(self) -> str:
        names = _list_names(self)
        if self.sites is not None and not names:
            return f"<Comparison of {counted(len(self.sites), 'site')}>"
        return f"<Comparison of {counted(len(names), 'scenario')}: {listing(names)}>"

    def __getstate__(self) -> dict[str, Any]:
        """A pickle has plain layers, so that it does not depend on how they are kept."""
        state = {key: value for key, value in vars(self).items() if key != "_parts"}
        unbuilt = [name for name in LONG_LAYERS if name not in state]
        return state | {name: stack_layers(self._parts[name].values()) for name in unbuilt}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(dict.fromkeys(SHORT_LAYERS) | state)

    @cached_property
    def flow_changes(self) -> gpd.GeoDataFrame:
        """What every scenario changes in the flow of each OD pair."""
        return stack_layers(self._parts["flow_changes"].values())

    @cached_property
    def street_changes(self) -> gpd.GeoDataFrame:
        """What every scenario changes on each stretch of street."""
        return stack_layers(self._parts["street_changes"].values())

    def layers(self, scenario: str) -> dict[str, gpd.GeoDataFrame]:
        """Build one scenario's rows of each layer, without those of the others.

        Parameters
        ----------
        scenario : str
            Its name.

        Returns
        -------
        dict of geopandas.GeoDataFrame
            By the layers' names, such as "zone_changes". They are copies, which the comparison
            does not keep.

        Raises
        ------
        InputError
            If there is no such scenario.

        Examples
        --------
        >>> comparison = nodegeo.compare("configs/coquimbo_scenarios.toml")
        >>> comparison.layers("New bridge")["edits"]["kind"].tolist()
        ['add']
        """
        self._check_name(scenario)
        return {
            name: select_scenario(layer, scenario) for name, layer in _list_layers(self).items()
        }

    def map(self, scenario: str | None = None) -> "folium.Map":
        """Draw a scenario's difference map, which shows in a notebook.

        Parameters
        ----------
        scenario : str, optional
            Its name. By default the first.

        Returns
        -------
        folium.Map

        Raises
        ------
        InputError
            If there is no such scenario, or the zones have no shapes or coordinates.

        Examples
        --------
        >>> comparison = nodegeo.compare("configs/coquimbo_scenarios.toml")
        >>> comparison.map("New bridge").save("new_bridge.html")
        """
        if not _list_names(self):
            raise InputError("There is no scenario to draw. `save` writes the map of the sites.")
        name = _list_names(self)[0] if scenario is None else scenario
        self._check_name(name)
        if not self.base.costs.zones.is_placed:
            raise InputError(NO_MAP)
        return build_difference_map(_gather_map_data(self, [name]), name)

    def save(
        self, folder: FilePath | None = None, *, progress: ProgressCallback | None = None
    ) -> Path:
        """Write the comparison, and a folder for each run; with `only_differences`, for the base.

        Earlier results there are replaced only once all the new files are complete. Those of
        scenarios that it no longer writes are removed.

        Parameters
        ----------
        folder : path, optional
            By default that of the configuration's ``[output]``, or the one it was loaded from.
        progress : function, optional
            Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        InputError
            If an input, or a file of your own, would be written over.
        OutputError
            If a file is open in another program, or cannot be written.

        Examples
        --------
        >>> folder = nodegeo.compare("configs/coquimbo_scenarios.toml").save("scenarios")
        >>> (folder / "comparison.html").exists()
        True
        """
        target = self._folder if folder is None else expand_home(folder)
        with CallReporter(progress) as reporter:
            save_comparison(self, target, reporter)
        return target

    def _check_name(self, name: str) -> None:
        if name not in (names := _list_names(self)):
            raise InputError(
                f"There is no scenario '{name}'.{suggestion(name, names)} Use one of "
                f"{listing(names)}."
            )


def save_comparison(comparison: Comparison, target: Path, reporter: Reporter) -> None:
    """Write a comparison, holding the layers of one scenario at a time."""
    results = {BASE: comparison.base, **comparison.scenarios}
    inputs = [file for result in results.values() for file in list_input_files(result.summary)]
    folders = name_folders(_list_names(comparison))
    written = [BASE] if comparison.summary.get("only_differences") else results
    runs = {folders[name]: results[name] for name in written}
    files = [f"{name}/{file}" for name, result in runs.items() for file in result.plan.files]
    files += [COMPARISON_TABLE] if has_traffic(comparison.summary) else []
    files += [] if comparison.sites is None else [SITE_TABLE]
    check_destination(target, [*COMPARISON_FILES, *OPENED_FILES, *files], inputs)
    names = choose_names(target, OPENED_FILES, reporter)
    stale = find_stale_files(target, runs, inputs)
    check_closed(target / name / file for name in stale for file in stale[name])
    earlier = {name: list_earlier_files(target / name, inputs) for name in runs} | stale
    outdated = [f"{name}/{file}" for name in earlier for file in earlier[name]]
    outdated += find_earlier_table(target, inputs)
    with staged(target, outdated) as scratch, reporter.stage("Writing results") as progress:
        for number, (name, result) in enumerate(runs.items()):
            (scratch / name).mkdir()
            share = part_of(part_of(progress, 0, 2), number, len(runs))
            # A copy builds the layers, so that they go when it does.
            write_run(
                gather_outputs(copy(result)),
                result.plan,
                scratch / name,
                target / name,
                reporter,
                share,
            )
        _write_differences(comparison, scratch, runs, names, part_of(progress, 1, 2))
    remove_empty_folders(target / name for name in stale)
    if stale:
        reporter.show(
            f"Earlier results that this comparison no longer writes are removed from {target}: "
            f"{listing(stale)}."
        )


def _write_differences(
    comparison: Comparison,
    folder: Path,
    runs: Mapping[str, Result],
    names: Mapping[str, str],
    progress: Progress,
) -> None:
    summary = comparison.summary
    layers = _list_layers(comparison) if summary["scenarios"] else {}
    for name in LONG_LAYERS if layers and summary.get("only_differences") else ():
        select = ChangedRows if isinstance(layers[name], Mapping) else select_changed
        layers[name] = select(layers[name])
    if (sites := comparison.sites) is not None:
        layers["sites"] = sites
        write_csv(folder / SITE_TABLE, storable(sites).drop(columns="geometry", errors="ignore"))
    layers["scenarios"] = comparison.table.reset_index()
    described: dict[str, Any] = dict(summary)
    if traffic := comparison.base.summary.get("traffic"):
        described["traffic"] = traffic  # for the length of the period
        write_csv(folder / COMPARISON_TABLE, layers["scenarios"])
    write_geopackage(folder / COMPARISON_LAYERS, layers, described, part_of(progress, 0, 2))
    write_opened_files(folder, names, layers, described, read_layer(comparison.base, "zones"))
    flows = layers.get("flow_changes", pd.DataFrame(columns=_IN_THE_CSV))
    parts = flows if isinstance(flows, Mapping) else {"": flows}
    for number, name in enumerate(parts):
        write_csv(folder / COMPARISON_FLOWS, parts[name].filter(_IN_THE_CSV), append=number > 0)
        part_of(progress, 2, 4)((number + 1) / len(parts))
    write_summary(folder / COMPARISON_SUMMARY, summary)
    has_maps = comparison.base.costs.zones.is_placed
    data = _gather_map_data(comparison, _list_names(comparison)) if has_maps else None
    summaries = {name: run.summary for name, run in runs.items()}
    page = render_comparison(
        summary, summaries, data, comparison.zone_changes, comparison.district_changes, sites
    )
    (folder / COMPARISON_PAGE).write_text(page, encoding="utf-8")


def _list_names(comparison: Comparison) -> list[str]:
    return [scenario["name"] for scenario in comparison.summary["scenarios"]]


def _list_layers(comparison: Comparison) -> dict[str, Layer]:
    """Return its layers, each whole if it has been built, since the user may have changed it."""
    held = vars(comparison).get("_parts", {}) | vars(comparison)
    return {name: held[name] for name in CHANGE_LAYERS if held[name] is not None}


def _gather_map_data(comparison: Comparison, names: Sequence[str]) -> dict[str, Any]:
    figures = {each["name"]: each for each in comparison.summary["scenarios"]}
    return build_difference_data(
        comparison.base.zones,
        get_backdrop_streets(comparison.base),
        comparison.base.summary,
        {name: figures[name] for name in names},
        partial(_get_zones, comparison),
        comparison.layers,
    )


def _get_zones(comparison: Comparison, name: str) -> gpd.GeoDataFrame:
    if name in comparison.scenarios:
        return read_layer(comparison.scenarios[name], "zones")
    # Only the differences were saved, which have a new zone's shape but not its centre.
    zones = select_scenario(comparison.zone_changes, name).to_crs(DEGREES)
    new = zones[~zones["zone"].isin(comparison.base.zones["zone"])]
    inside = new.representative_point()
    return new.assign(centre_lon=inside.x, centre_lat=inside.y, snap_lon=inside.x)


def _tabulate_scenarios(summary: ComparisonSummary) -> pd.DataFrame:
    rows = {BASE: summary["base"], **{each["name"]: each for each in summary["scenarios"]}}
    keys = dict.fromkeys(key for each in summary["scenarios"] for key in each) or summary["base"]
    figures = [key for key in keys if key not in ScenarioSummary.__annotations__]
    index = pd.Index(rows, name="scenario")
    table = pd.DataFrame(list(rows.values()), index, ["compared_with", *figures])
    cautions = pd.Series(map(describe_loss, rows.values()), index, dtype=str)
    table["caution"] = cautions
    numbers = [key for key in figures if key != "cost_unit"]
    return table.drop(columns=numbers).join(table[numbers].astype(float))[table.columns].copy()
