"""A finished run: its layers and its summary, and its map and charts."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from nodegeo._utils.progress import CallReporter, ProgressCallback, Reporter
from nodegeo._utils.text import amount
from nodegeo.config.arguments import Direction, ExportFormat, ShapeSource
from nodegeo.config.edits import StreetPick
from nodegeo.config.output import OutputSettings
from nodegeo.config.reader import validate_arguments, validate_settings
from nodegeo.config.types import FilePath
from nodegeo.config.writer import SettingsFile
from nodegeo.costs.source import Assignable, CostSource
from nodegeo.costs.street_picks import list_flows_using, pick_streets
from nodegeo.costs.transit.costs import TransitCosts
from nodegeo.errors import InputError
from nodegeo.inputs.files import expand_home
from nodegeo.inputs.zones.land_use import find_rows_with
from nodegeo.inputs.zones.names import read_names
from nodegeo.outputs.destination import (
    BASELINES,
    OBSERVED_FLOWS,
    check_destination,
)
from nodegeo.outputs.run_files import (
    RunOutputs,
    draw_charts,
    draw_map,
)
from nodegeo.outputs.web.backdrop import DrawnStreets
from nodegeo.results.allocation import Allocation, Optimum, draw_closures, list_trip_lengths
from nodegeo.results.basis import NOT_SAVED, SavedTotals
from nodegeo.results.fit import Fit
from nodegeo.results.shelf import Shelf
from nodegeo.results.summary import Summary
from nodegeo.results.writing import (
    SavePlan,
    export_run,
    list_input_files,
    save_run,
    warn_of_missing_lengths,
)

if TYPE_CHECKING:
    import folium
    from matplotlib.figure import Figure

NO_MAP = (
    "There is no map, because the zones have no shapes or coordinates. For one, give [zones] a GIS "
    "`file` with the counts as its `table`, or columns `x` and `y`."
)


def _no_layer() -> None:
    """The default of a layer that a result may lack. A plain None would hide a shelved one."""


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """What `run` returns, and `load` for the folder of a run.

    Attributes
    ----------
    flows, zones, residuals, streets : geopandas.GeoDataFrame
        The layers of ``results.gpkg``.
    districts, district_flows : geopandas.GeoDataFrame or None
        The zones and the flows, added up by district. None only in results of the first release.
    transit_routes, transit_links, transit_stops : geopandas.GeoDataFrame or None
        With transit: the riders on each route, from each stop to the next, and at each stop.
    selected_flows : geopandas.GeoDataFrame or None
        The flows that use each of `select_links`, if any were given.
    counts : geopandas.GeoDataFrame or None
        Each station of ``[counts]`` beside its modelled volume. A scenario has none.
    edits : geopandas.GeoDataFrame or None
        In a scenario: its edits, and the streets or zones that they touch.
    observed : pandas.DataFrame or None
        The observed `origin`, `destination` and `flow` between the zones.
    fit : Fit or None
        How near the flows come to those.
    costs : NetworkCosts, TransitCosts or OwnCosts
        With traffic, the congested costs from door to door, with the same attributes.
    summary : dict
        The contents of ``summary.json``.
    allocation : Allocation
        The same flows with no geometry, and as a matrix.
    optimum : Optimum or None
        The least total cost, if the run found it.
    trace : pandas.DataFrame or None
        The sweep's steps, if they were asked for.
    """

    flows: gpd.GeoDataFrame
    zones: gpd.GeoDataFrame
    residuals: gpd.GeoDataFrame
    streets: gpd.GeoDataFrame
    observed: pd.DataFrame | None
    fit: Fit | None
    costs: CostSource
    summary: Summary
    allocation: Allocation
    optimum: Optimum | None
    plan: SavePlan
    districts: gpd.GeoDataFrame | None = field(default_factory=_no_layer)
    district_flows: gpd.GeoDataFrame | None = field(default_factory=_no_layer)
    transit_routes: gpd.GeoDataFrame | None = field(default_factory=_no_layer)
    transit_links: gpd.GeoDataFrame | None = field(default_factory=_no_layer)
    transit_stops: gpd.GeoDataFrame | None = field(default_factory=_no_layer)
    selected_flows: gpd.GeoDataFrame | None = field(default_factory=_no_layer)
    counts: gpd.GeoDataFrame | None = field(default_factory=_no_layer)
    edits: gpd.GeoDataFrame | None = field(default_factory=_no_layer)
    trace: pd.DataFrame | None = field(default_factory=_no_layer)

    def __repr__(self) -> str:
        matched, workers = amount(self.summary["matched"]), amount(self.summary["workers"])
        return f"<Result: {matched} of {workers} workers matched in {len(self.zones):,} zones>"

    if not TYPE_CHECKING:  # or any misspelt attribute would pass

        def __getattr__(self, name: str) -> Any:
            """Build what was shelved, and keep it, since the user may change it."""
            if name not in vars(self).get("_shelved", ()):
                raise AttributeError(f"'Result' object has no attribute {name!r}")
            vars(self).update(self._shelved[name]() | vars(self))
            return vars(self)[name]

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *vars(self).get("_shelved", ())})

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a copy is whole, and leaves this one as compact as it was."""
        state = dict(vars(self))
        for name, build in state.pop("_shelved", {}).items():
            if name not in state:
                state = build() | state
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "plan" not in state:  # a pickle of format 1
            settings = tuple(SettingsFile(*text.args) for text in state["_texts"].values())
            kept = (state[key] for key in ("_folder", "_files", "_flow_columns", "_limits"))
            state["plan"] = SavePlan._make([*kept, settings])
        state = dict.fromkeys(OPTIONAL_LAYERS) | state
        vars(self).update({key: state[key] for key in state if not key.startswith("_")})

    def map(self) -> "folium.Map":
        """Draw the flow map, which shows in a notebook.

        Returns
        -------
        folium.Map

        Raises
        ------
        InputError
            If the zones have no shapes or coordinates.

        Examples
        --------
        >>> nodegeo.demo().map().save("flows.html")
        """
        if not self.costs.zones.is_placed:
            raise InputError(NO_MAP)
        return draw_map(gather_outputs(self))

    def flows_using(
        self,
        name: str | Sequence[str] | None = None,
        *,
        way: int | Sequence[int] | None = None,
        ref: str | Sequence[str] | None = None,
        highway: str | Sequence[str] | None = None,
        bridge: bool | None = None,
        tunnel: bool | None = None,
        within: ShapeSource | None = None,
        along: ShapeSource | None = None,
        across: ShapeSource | None = None,
        tolerance: float | None = None,
        heading: Direction | None = None,
        layer: str | None = None,
        crs: str | int | None = None,
    ) -> gpd.GeoDataFrame:
        """List the flows whose paths use a link: a select-link analysis.

        The link is picked as for a scenario's edit: it is the streets that meet every argument.

        Parameters
        ----------
        name, ref, highway : str or list of str, optional
            The street's name, its route number, and its OpenStreetMap class.
        way : int or list of int, optional
            OpenStreetMap ids.
        bridge, tunnel : bool, optional
            True for only the streets that are one, and False for only those that are not.
        within, along, across : path, GeoDataFrame, Shapely shape or list of points, optional
            A polygon that the streets lie within, or a line that they follow or cross.
        tolerance : float, optional
            Metres that a street may lie from the line `along`.
        heading : str, optional
            Only one direction of travel, such as "eastbound".
        layer, crs : str, optional
            The layer and the coordinate system of the shapes.

        Returns
        -------
        geopandas.GeoDataFrame
            The `link`, and the columns of `flows`. The largest flow comes first.

        Raises
        ------
        InputError
            If no street is picked, or the result has none: it is on your own costs, or was loaded
            from files.

        Examples
        --------
        >>> flows = nodegeo.demo().flows_using("Avenida La Cantera")
        >>> flows["flow"].is_monotonic_decreasing, len(flows) > 0
        (True, True)
        """
        entry = validate_arguments(StreetPick, locals(), "flows_using")
        if not isinstance(self.costs, Assignable):
            if self.costs.mode == TransitCosts.mode:
                raise InputError("flows_using: transit loads no streets. See `transit_links`.")
            if self.summary["network"]:
                raise InputError(
                    "flows_using needs the whole network, and this result was loaded from its "
                    f"saved files. {NOT_SAVED}"
                )
            raise InputError("flows_using: this run was on your own costs, and has no streets.")
        link = pick_streets(entry, self.costs.streets, Reporter())
        return list_flows_using({entry.as_typed(): link}, self.flows, self.costs)

    def closure_chart(self) -> "Figure":
        """Draw a bar for each destination up to its closure cost, under the result's `note`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> nodegeo.demo().closure_chart().savefig("closure.png")
        """
        zones = self.zones.iloc[find_rows_with(self.zones, "jobs")]
        labels = dict(zip(zones["zone"], read_names(zones, "label"), strict=True))
        figure = draw_closures(self.allocation, labels)
        if self.summary["note"]:
            note = textwrap.fill(self.summary["note"], 120, max_lines=4)
            figure.suptitle(note, x=0.01, ha="left", size=8.5, style="italic", parse_math=False)
        return figure

    def charts(self) -> dict[str, "Figure"]:
        """Draw the run's charts, to restyle or to use in a document of your own.

        Returns
        -------
        dict of matplotlib.figure.Figure
            "trip_lengths", "closure", and where they apply "map", "fit", "calibration", "counts".

        Examples
        --------
        >>> list(nodegeo.demo().charts())
        ['map', 'trip_lengths', 'closure']
        """
        warn_of_missing_lengths(run := gather_outputs(self), Reporter())
        return draw_charts(run)

    def save(
        self, folder: FilePath | None = None, *, progress: ProgressCallback | None = None
    ) -> Path:
        """Write the result's files. Earlier ones are replaced only once all are complete.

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
        >>> (nodegeo.demo().save("out") / "map.html").exists()
        True
        """
        target = self.plan.folder if folder is None else expand_home(folder)
        check_destination(target, self.plan.files, list_input_files(self.summary))
        with CallReporter(progress) as reporter:
            save_run(gather_outputs(self), self.plan, target, reporter)
        return target

    def export(
        self,
        formats: ExportFormat | Sequence[ExportFormat],
        folder: FilePath | None = None,
        *,
        progress: ProgressCallback | None = None,
    ) -> Path:
        """Write files for other programs, and no others.

        Parameters
        ----------
        formats : {"omx", "parquet", "flowmap"}, or a list of them
            The first two hold the skim matrix too, unless the result was loaded without it.
        folder : path, optional
            As for `save`.
        progress : function, optional
            Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        InputError
            If the matrix is past `max_pairs`, "flowmap" meets zones with no shapes, or a file of
            your own would be written over.
        OutputError
            If a file is open in another program, or cannot be written.

        Examples
        --------
        >>> (nodegeo.demo().export("omx", "out") / "matrices.omx").exists()
        True
        """
        kinds = validate_settings(OutputSettings, {"export": formats}, "export").export
        if "flowmap" in kinds and not self.costs.zones.is_placed:
            raise InputError(NO_MAP)
        target = self.plan.folder if folder is None else expand_home(folder)
        with CallReporter(progress) as reporter:
            export_run(gather_outputs(self), self.plan, kinds, target, reporter)
        return target


#: To add a layer, declare it in `Result`. Saving, loading and old pickles go by these lists.
OPTIONAL_LAYERS = tuple(each.name for each in fields(Result) if each.default_factory is _no_layer)
LAYERS = ("flows", "zones", "residuals", "streets", *OPTIONAL_LAYERS)
#: Those that are declared with no geometry.
PLAIN_LAYERS = tuple(n for n in LAYERS if Result.__annotations__[n] == pd.DataFrame | None)


def shelve_result(result: Result, shelf: Shelf) -> Result:
    """Return a like result that holds only its summary and plan, and builds the rest on demand."""
    parts = dict(vars(result))
    compact = Result.__new__(Result)
    compact.summary, compact.plan = parts.pop("summary"), parts.pop("plan")
    tables = [name for name, part in parts.items() if isinstance(part, pd.DataFrame | None)]
    shelved = {name: shelf.put({name: parts.pop(name)}) for name in tables}
    # The rest refer to one another, so they stay together.
    vars(compact)["_shelved"] = shelved | dict.fromkeys(parts, shelf.put(parts))
    return compact


def read_layer(result: Result, name: str) -> gpd.GeoDataFrame:
    """Return a layer of a result, and leave the result as compact as it was."""
    return (vars(result) if name in vars(result) else vars(result)["_shelved"][name]())[name]


def get_backdrop_streets(result: Result) -> DrawnStreets:
    """Return the streets to draw: all of them, or after `load` those that carry anyone."""
    if isinstance(result.costs, Assignable | TransitCosts):
        return result.costs.streets
    return result.streets if result.summary["network"] else None


def gather_outputs(result: Result) -> RunOutputs:
    """Return a result as the tables and the summary that its files are made from."""
    fit, allocation, costs = result.fit, result.allocation, result.costs
    layers = {name: getattr(result, name) for name in LAYERS}
    tables = {OBSERVED_FLOWS: result.observed}
    if fit is not None:
        layers |= {"fit_flows": fit.flows, "fit_zones": fit.zones}
        tables[BASELINES] = fit.baselines
    has_lengths = not isinstance(allocation.basis.totals, SavedTotals)
    return RunOutputs(
        result.summary,
        layers={name: layer for name, layer in layers.items() if layer is not None},
        tables={name: table for name, table in tables.items() if name in result.plan.files},
        flow_columns=result.plan.flow_columns,
        flows=allocation.flows,
        trip_lengths=list_trip_lengths(allocation) if has_lengths else None,
        streets=get_backdrop_streets(result),
        is_placed=costs.zones.is_placed,
        draw_closure_chart=result.closure_chart,
        zone_ids=(costs.workers.index, costs.jobs.index),
        skim=costs.matrix if costs.has_skims else None,
    )
