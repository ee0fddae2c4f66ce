"""A finished search for critical links: its table, its summary, and saving them."""

from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import geopandas as gpd
from typing_extensions import TypedDict

from nodegeo._utils.progress import CallReporter, ProgressCallback, Reporter
from nodegeo._utils.text import amount
from nodegeo.config.types import FilePath
from nodegeo.errors import InputError
from nodegeo.inputs.files import expand_home
from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.critical_files import write_critical_files
from nodegeo.outputs.destination import CRITICAL_FILES, check_destination, choose_names
from nodegeo.outputs.staging import staged
from nodegeo.results.summary import Heading, InputFile
from nodegeo.results.writing import list_input_files

# Metres. The line is the street's own, so this only allows for rounding.
_TOLERANCE = 0.25


class ClosureCounts(TypedDict):
    #: Those that are loaded, or picked.
    stretches: int
    closed: int
    picked: list[str]
    busiest_not_closed: float
    cutting_off: int
    #: None without traffic.
    confirmed: int | None


class CriticalSummary(Heading):
    """The contents of ``critical.json``."""

    mode: str
    from_openstreetmap: bool
    cost_unit: str
    commuters: float
    critical_links: ClosureCounts
    settings: dict[str, Any]
    inputs: list[InputFile]
    libraries: dict[str, str]


@dataclass(repr=False, eq=False)
class CriticalLinks:
    """What `critical` returns, and `load` for its folder.

    Attributes
    ----------
    links : geopandas.GeoDataFrame
        A row for each stretch that was closed, the worst first, as in ``critical_links.csv``.
    loaded_streets : geopandas.GeoDataFrame
        The streets that carry anyone on empty roads, with their `load`.
    summary : dict
        The contents of ``critical.json``.
    """

    links: gpd.GeoDataFrame
    loaded_streets: gpd.GeoDataFrame
    summary: CriticalSummary
    _folder: Path

    def __repr__(self) -> str:
        cutting = amount(self.summary["critical_links"]["cutting_off"])
        return f"<CriticalLinks: {cutting} of {len(self.links):,} closures cut commuters off>"

    def scenario(self, rank: int) -> dict[str, Any]:
        """Make the scenario that closes one stretch, to see with `compare` who is hit.

        Parameters
        ----------
        rank : int
            The stretch's `rank`, from 1.

        Returns
        -------
        dict
            An entry for the list "scenario" of a configuration.

        Raises
        ------
        InputError
            If no stretch has that rank.

        Examples
        --------
        >>> found = nodegeo.critical("configs/coquimbo.toml", busiest=3)
        >>> list(found.scenario(1))
        ['name', 'close']
        """
        rows = self.links[self.links["rank"] == rank] if isinstance(rank, Integral) else ()
        if len(rows) == 0:
            raise InputError(f"No stretch has the rank {rank!r}. Give a `rank` of `links`.")
        link = gpd.GeoDataFrame(rows).to_crs(DEGREES).iloc[0]
        ways = list(map(int, link["ways"].split()))
        close = {"way": ways, "along": link["geometry"], "tolerance": _TOLERANCE}
        return {"name": f"{link['name']} closed (rank {rank})", "close": [close]}

    def save(
        self, folder: FilePath | None = None, *, progress: ProgressCallback | None = None
    ) -> Path:
        """Write the table, the layer, the page and the rest. Earlier ones stay until all are whole.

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
        >>> folder = nodegeo.critical("configs/coquimbo.toml", busiest=3).save("out")
        >>> (folder / "critical_links.csv").exists()
        True
        """
        target = self._folder if folder is None else expand_home(folder)
        with CallReporter(progress) as reporter:
            save_critical_links(self, target, reporter)
        return target


def save_critical_links(found: CriticalLinks, target: Path, reporter: Reporter) -> None:
    """Write the files, all or none."""
    check_destination(target, CRITICAL_FILES, list_input_files(found.summary))
    names = choose_names(target, CRITICAL_FILES, reporter)
    with staged(target) as scratch, reporter.stage("Writing results"):
        write_critical_files(scratch, names, found.links, found.loaded_streets, found.summary)
