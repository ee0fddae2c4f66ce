"""The command line. Heavy libraries load only once a command needs them."""

import io
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from nodegeo.api import starter
from nodegeo.cli.events import asks_for_events, stream_events
from nodegeo.cli.loading import begin_loading, end_loading
from nodegeo.cli.terminal import (
    open_terminal_reporter,
    say,
    tell_of_cancelling,
    tell_of_failure,
    tell_of_files,
)
from nodegeo.errors import InputError, NodegeoError
from nodegeo.version import __version__

if TYPE_CHECKING:
    from nodegeo.cli.jobs import Job
    from nodegeo.config.reader import Flags


class _ProgressFormat(StrEnum):
    TEXT, JSON = "text", "json"


class _Commands(TyperGroup):
    """Acts on ``--progress`` for every command, so that a mistyped option is an event too."""

    def main(self, args: Sequence[str] | None = None, *others: Any, **options: Any) -> Any:
        is_for_a_program = asks_for_events(sys.argv[1:] if args is None else args)
        with stream_events() if is_for_a_program else nullcontext():
            return super().main(args, *others, **options)


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _flag(metavar: str, about: str) -> Any:
    return typer.Option(metavar=metavar, help=about, show_default=False)


_CONFIG = typer.Argument(help="A TOML file; `nodegeo init` writes one.", show_default=False)
OutFolder = Annotated[
    Path | None,
    _flag("DIR", "Folder for the results; by default beside CONFIG, or named after the area."),
]
Place = Annotated[str | None, _flag("NAME", 'A US place: "Providence, Rhode Island".')]
Traffic = Annotated[
    bool, typer.Option("--traffic", help="Load the roads with the busiest hour's traffic.")
]
ProgressFormat = Annotated[
    _ProgressFormat, typer.Option(help="json: one JSON object a line, on standard error.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Share the work among a Dask scheduler's workers."),
]


def _show_version(asked: bool) -> None:
    if asked:
        say(f"nodegeo {__version__}")
        raise typer.Exit


@app.callback()
def _nodegeo(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Estimate who commutes where in a city, from OpenStreetMap streets and census zones.

    Choose the method by your question. "sweep" (the default) shows how short commutes could be,
    and where competition for jobs binds; it is not a forecast. "expected" estimates who
    commutes where, and "race" draws that at random. "offers" and "cells" are the paper's other
    forms. `calibrate` fits "expected" to what you know of your city's commutes.
    """


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")] = Path(
        "nodegeo-demo"
    ),
    traffic: Annotated[
        bool, typer.Option(help="Estimate rush-hour commutes, or else sweep on empty roads.")
    ] = True,
    progress: ProgressFormat = _ProgressFormat.TEXT,
) -> None:
    """Run the bundled sample, with no connection."""
    with _open_job(starter.find_sample(traffic=traffic), {}, out) as job:
        job.run()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
    progress: ProgressFormat = _ProgressFormat.TEXT,
) -> None:
    """Write a commented configuration to start from."""
    with _explain_failures():
        path = starter.init(folder)
    shown = f'"{path}"' if " " in str(path) else path
    say(f"Wrote {path}. Name your files and columns in it, then: nodegeo run {shown}")
    tell_of_files(path.parent, [path.name])


@app.command()
def run(
    config: Annotated[Path | None, _CONFIG] = None,
    out: OutFolder = None,
    place: Place = None,
    county: Annotated[list[str] | None, _flag("FIPS", "A US county: 44007. Repeatable.")] = None,
    state: Annotated[list[str] | None, _flag("CODE", "A US state: RI. Repeatable.")] = None,
    boundary: Annotated[Path | None, _flag("FILE", "A GIS file with a US area's outline.")] = None,
    level: Annotated[str | None, _flag("NAME", "tract (default), block-group or block.")] = None,
    year: Annotated[int | None, _flag("YYYY", "Of LODES; by default the latest.")] = None,
    job_type: Annotated[
        str | None, _flag("NAME", "all (default), primary, private, federal, or JT00 to JT05.")
    ] = None,
    groups: Annotated[str | None, _flag("NAME", "earnings, age or industry.")] = None,
    cross_boundary: Annotated[
        str | None, _flag("RULE", "Those who commute in or out: drop (default), model or keep.")
    ] = None,
    method: Annotated[str | None, _flag("NAME", "sweep (default), expected, race, ...")] = None,
    hazard: Annotated[
        str | None, _flag("VALUE", "auto, which is fitted to any observed flows; or a rate.")
    ] = None,
    anchor: Annotated[
        bool, typer.Option("--anchor", help="Pull the odds towards the observed flows.")
    ] = False,
    mode: Annotated[str | None, _flag("NAME", "drive (default), bike, walk or transit.")] = None,
    traffic: Traffic = False,
    export: Annotated[
        list[str] | None, _flag("FORMAT", "Also write omx, parquet or flowmap. Repeatable.")
    ] = None,
    refresh: Annotated[bool, typer.Option("--refresh", help="Download everything again.")] = False,
    scheduler: Scheduler = None,
    progress: ProgressFormat = _ProgressFormat.TEXT,
) -> None:
    """Match workers to jobs, and write the flows, a map and a report.

    Give a configuration, or a US area, whose census counts and streets are downloaded. Options
    overrule the configuration.

    Set method = "sweep" for how short commutes could be, or method = "expected" for who commutes
    where.
    """
    _check_area("run", config, place, has_other_area=bool(county or state or boundary))
    if (traffic or hazard or anchor) and not (config or method):
        method = "expected"  # the sweep has no odds, and its commutes are too short to fill roads
    flags: Flags = {
        **_switch_traffic(traffic),
        "census": {
            "place": place,
            "boundary": boundary and boundary.absolute(),
            "level": level,
            "county": _split_commas(county),
            "state": _split_commas(state),
            "year": year,
            "groups": groups,
            "job_type": job_type,
            "cross_boundary": cross_boundary,
        },
        "allocation": {
            "method": method,
            "hazard": hazard,
            "anchor": "observed" if anchor else None,
        },
        "network": {"mode": mode},
        "output": {"export": _split_commas(export)},
        "download": {"refresh": refresh or None},
    }
    with _open_job(config, flags, out, scheduler) as job:
        job.run()


def _switch_traffic(is_asked: bool) -> "Flags":
    return {"traffic": {}} if is_asked else {}


def _check_area(
    command: str, config: Path | None, place: str | None, *, has_other_area: bool = False
) -> None:
    with _explain_failures():
        if not (config or place or has_other_area):
            raise InputError(
                f"There is nothing to {command}. Give a configuration, which `nodegeo init` "
                f"writes, or a US area, as in: nodegeo {command} --place "
                '"Providence, Rhode Island"'
            )
        if place and config and not (config.suffix or config.exists()):
            raise InputError(f'Put quotes around the name: --place "{place} {config}"')


def _split_commas(values: list[str] | None) -> tuple[str, ...]:
    parts = (part.strip() for value in values or () for part in value.split(","))
    return tuple(filter(None, parts))


@contextmanager
def _open_job(
    config: Path | None, flags: "Flags", out: Path | None, scheduler: str | None = None
) -> Iterator["Job"]:
    with _explain_failures(), open_terminal_reporter() as reporter:
        from nodegeo.cli.jobs import Job

        end_loading(reporter)
        yield Job(config, flags, out, scheduler, reporter)


@app.command()
def compare(
    config: Annotated[Path, _CONFIG],
    out: OutFolder = None,
    place: Place = None,
    traffic: Traffic = False,
    scheduler: Scheduler = None,
    progress: ProgressFormat = _ProgressFormat.TEXT,
) -> None:
    """Run the base and each [[scenario]], and show who gains and who loses.

    A scenario closes, widens, slows, tolls or adds streets, or moves workers and jobs. With
    traffic, those who divert slow others down. method = "expected" gives the steadiest differences.
    """
    _check_area("compare", config, place)
    flags: Flags = {"census": {"place": place}, **_switch_traffic(traffic)}
    with _open_job(config, flags, out, scheduler) as job:
        job.compare()


@app.command()
def critical(
    config: Annotated[Path | None, _CONFIG] = None,
    out: OutFolder = None,
    busiest: Annotated[
        str | None, _flag("N", "How many stretches to close, or all; by default 500.")
    ] = None,
    place: Place = None,
    traffic: Traffic = False,
    scheduler: Scheduler = None,
    progress: ProgressFormat = _ProgressFormat.TEXT,
) -> None:
    """Close each stretch of road in turn, and rank them by commuters cut off and hours lost.

    To close only some, such as the bridges, pick them under [critical]. With traffic, the worst
    are closed again on loaded roads.
    """
    _check_area("run", config, place)
    flags: Flags = {
        "census": {"place": place},
        "critical": {"busiest": busiest},
        "allocation": {"method": None if config else "expected"},
        **_switch_traffic(traffic),
    }
    with _open_job(config, flags, out, scheduler) as job:
        job.find_critical_links()


@app.command()
def calibrate(
    config: Annotated[Path | None, _CONFIG] = None,
    out: OutFolder = None,
    mean_cost: Annotated[float | None, _flag("NUMBER", "The mean commute to fit to.")] = None,
    trip_lengths: Annotated[
        Path | None, _flag("FILE", "A table of trips by band of cost, to fit to.")
    ] = None,
    place: Place = None,
    traffic: Traffic = False,
    scheduler: Scheduler = None,
    progress: ProgressFormat = _ProgressFormat.TEXT,
) -> None:
    """Fit the hazard or the traffic, run, and write calibrated.toml, which repeats the run.

    It fits to a mean commute or to trip lengths if one is given, here or under [calibration], and
    otherwise to the observed flows. With [traffic], it fits the traffic to any [counts], and takes
    a mean commute as a travel time from door to door.
    """
    _check_area("calibrate", config, place)
    target = {"mean_cost": mean_cost, "trip_lengths": trip_lengths and trip_lengths.absolute()}
    flags: Flags = {"census": {"place": place}, "calibration": target, **_switch_traffic(traffic)}
    with _open_job(config, flags, out, scheduler) as job:
        job.calibrate()


@contextmanager
def _explain_failures() -> Iterator[None]:
    """Turn a known failure into one message and an exit code: 2 for the user's input, else 1."""
    try:
        yield
    except (NodegeoError, MemoryError) as error:
        message = str(error)
        if isinstance(error, MemoryError):
            message = 'Out of memory. Use fewer zones, a smaller extract, or method = "sweep".'
        code = 2 if isinstance(error, InputError) else 1
        tell_of_failure(message, code)
        raise typer.Exit(code) from None
    except KeyboardInterrupt:
        tell_of_cancelling()
        raise typer.Exit(130) from None


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page lacks most letters
            stream.reconfigure(errors="replace")
    begin_loading()
    # Dask would log tracebacks for the same faults that the command explains in a line.
    logging.getLogger("distributed.client").addFilter(lambda record: False)
    app(prog_name="nodegeo")
