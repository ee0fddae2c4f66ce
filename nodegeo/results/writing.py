"""Save and export a run: which files, where, and all of them or none."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

from nodegeo._utils.progress import Progress, Reporter
from nodegeo.config.limits import LimitSettings
from nodegeo.config.writer import SettingsFile, copy_if_edited, format_toml
from nodegeo.outputs.destination import (
    check_destination,
    check_names,
    choose_names,
    list_earlier_files,
)
from nodegeo.outputs.exports import EXPORT_FILES, FORMATS_WITH_SKIM
from nodegeo.outputs.run_files import RunOutputs, list_exports, write_exports, write_run_files
from nodegeo.outputs.staging import staged
from nodegeo.results.basis import NOT_SAVED
from nodegeo.results.summary import Summary


class SavePlan(NamedTuple):
    """What `Result.save` writes, and where by default. It is internal, and may change."""

    folder: Path
    files: list[str]
    #: Those of ``flows.csv``, to which a user's own additions to the layer do not belong.
    flow_columns: list[str]
    limits: LimitSettings
    settings: tuple[SettingsFile, ...] = ()


def list_input_files(summary: Mapping[str, Any]) -> list[Path]:
    """Return the files that a run read, which must never be written over."""
    return [Path(entry["file"]) for entry in summary["inputs"] if entry["file"]]


def save_run(run: RunOutputs, plan: SavePlan, target: Path, reporter: Reporter) -> dict[str, str]:
    """Write a run. Return the name of each copy made of edited settings, by theirs."""
    inputs = list_input_files(run.summary)
    # The caller has looked for open files, and `staged` will again before it replaces any.
    check_names(target, [*plan.files, *(file.name for file in plan.settings)], inputs)
    copies = {}
    with (
        staged(target, list_earlier_files(target, inputs)) as scratch,
        reporter.stage("Writing results") as progress,
    ):
        write_run(run, plan, scratch, target, reporter, progress)
        for file in plan.settings:
            if edited := copy_if_edited(target / file.name):
                copies[file.name], contents = edited
                (scratch / copies[file.name]).write_bytes(contents)
            (scratch / file.name).write_text(format_toml(file, target), encoding="utf-8")
    return copies


def write_run(
    run: RunOutputs,
    plan: SavePlan,
    scratch: Path,
    target: Path,
    reporter: Reporter,
    progress: Progress,
) -> None:
    """Write a run's files in `scratch`, from where they will move to `target`."""
    cast(Summary, run.summary)["files"] = list(choose_names(target, plan.files, reporter).values())
    warn_of_missing_lengths(run, reporter)
    _warn_of_missing_skims(run, list_exports(plan.files), reporter)
    write_run_files(run, scratch, progress)


def export_run(
    run: RunOutputs, plan: SavePlan, kinds: Sequence[str], target: Path, reporter: Reporter
) -> None:
    """Write a run in some formats for other programs, and no other files."""
    if set(kinds) & set(FORMATS_WITH_SKIM):
        origins, destinations = map(len, run.zone_ids)
        plan.limits.check_pairs(origins, destinations, "The export", "take the flows from `flows`")
    names = [name for kind in kinds for name in EXPORT_FILES[kind]]
    check_destination(target, names, list_input_files(run.summary))
    with staged(target) as scratch, reporter.stage("Exporting"):
        _warn_of_missing_skims(run, kinds, reporter)
        write_exports(run, scratch, kinds)


def warn_of_missing_lengths(run: RunOutputs, reporter: Reporter) -> None:
    """Say why a loaded run has no chart of trip lengths."""
    if run.trip_lengths is None:
        reporter.show(
            "There is no chart of trip lengths: it needs every flow, and only the largest were "
            f"saved. {NOT_SAVED}"
        )


def _warn_of_missing_skims(run: RunOutputs, exports: Collection[str], reporter: Reporter) -> None:
    if run.skim is None and set(exports) & set(FORMATS_WITH_SKIM):
        reporter.show(
            "The export has the flows but no matrix of costs: that needs the streets or costs of "
            f"the run, and this result was loaded from its saved files. {NOT_SAVED}"
        )
