"""What the commands do: read a configuration, see that the results can be saved, run, and save.

Each loads only its own part of the package.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from nodegeo._utils.progress import Reporter
from nodegeo.cli.tables import show_comparison, show_result
from nodegeo.cli.terminal import tell_of_files
from nodegeo.config import Config
from nodegeo.config.reader import Flags, read_config
from nodegeo.config.types import is_given
from nodegeo.config.writer import (
    CALIBRATED_FILE,
    PLACE_FILE,
    SettingsFile,
    copy_if_edited,
    format_toml,
)
from nodegeo.errors import InputError, NodegeoError
from nodegeo.inputs.files import expand_home
from nodegeo.model.cluster import Cluster, connect_cluster
from nodegeo.model.loading import Request
from nodegeo.model.path import run_base
from nodegeo.outputs.destination import (
    COMPARISON_TABLE,
    CRITICAL_FILES,
    SITE_TABLE,
    SUMMARY,
    check_destination,
    choose_path,
    list_run_files,
)
from nodegeo.results.result import Result, gather_outputs
from nodegeo.results.shelf import open_disk_shelf
from nodegeo.results.writing import save_run

_NAMES_A_SETTING = re.compile(r"\[\w+\]|`\w+`|\w = ")


class Job:
    """A command's settings, from its file and its flags, and the folder for its results."""

    def __init__(
        self,
        path: Path | None,
        flags: Flags,
        out: Path | None,
        scheduler: str | None,
        reporter: Reporter,
    ) -> None:
        try:
            name, settings = read_config(path, reporter, flags, "The command")
        except InputError as error:
            if path is not None:
                raise
            raise InputError(_name_options(str(error))) from None
        area = flags.get("census", {})
        self._folder = expand_home(out or (settings.output.folder if path else _name_folder(area)))
        self._request = Request(name, settings)
        self._scheduler, self._reporter = scheduler, reporter
        self._has_file = path is not None
        self._run_files = list_run_files(settings.output.export)
        is_saved = path is not None and path.resolve() == (self._folder / PLACE_FILE).resolve()
        self._saves_place = any(map(is_given, area.values())) and not is_saved

    def run(self) -> None:
        """Run the base."""
        settings_files = [PLACE_FILE] if self._saves_place else []
        with self._start(self._run_files + settings_files) as cluster:
            result = run_base(self._request, self._reporter, cluster, saves_place=self._saves_place)
        self._save(result)

    def calibrate(self) -> None:
        """Fit the hazard and run with it."""
        from nodegeo.model.calibrated_run import run_calibrated

        with self._start([*self._run_files, CALIBRATED_FILE], "calibrate") as cluster:
            result = run_calibrated(self._request, self._reporter, cluster)
        self._save(result)

    def compare(self) -> None:
        """Compare the scenarios."""
        from nodegeo.results.comparison import save_comparison
        from nodegeo.results.comparison_files import list_comparison_files
        from nodegeo.scenarios.comparing import compare_scenarios

        settings = self._request.settings
        with_folders = () if settings.comparison.only_differences else settings.scenario
        files = list_comparison_files([scenario.name for scenario in with_folders], self._run_files)
        files += [] if settings.traffic is None else [COMPARISON_TABLE]
        files += [] if settings.sites is None else [SITE_TABLE]
        with ExitStack() as stack:
            with self._start(files) as cluster:
                shelf = stack.enter_context(open_disk_shelf(self._folder))
                comparison = compare_scenarios(self._request, self._reporter, cluster, shelf)
            save_comparison(comparison, self._folder, self._reporter)
        show_comparison(
            comparison.summary, comparison.base.summary, self._folder, comparison.district_changes
        )
        self._tell_of(files)

    def find_critical_links(self) -> None:
        """Close each stretch in turn."""
        from nodegeo.cli.critical_table import show_critical_links
        from nodegeo.results.critical import save_critical_links
        from nodegeo.scenarios.critical import find_critical_links

        with self._start(list(CRITICAL_FILES), "critical") as cluster:
            found = find_critical_links(self._request, self._reporter, cluster)
        save_critical_links(found, self._folder, self._reporter)
        show_critical_links(found, self._folder)
        self._tell_of(CRITICAL_FILES)

    def _tell_of(self, files: Iterable[str]) -> None:
        paths = filter(Path.exists, (choose_path(self._folder / name) for name in files))
        tell_of_files(self._folder, [path.relative_to(self._folder).as_posix() for path in paths])

    @contextmanager
    def _start(self, files: list[str], command: str = "run") -> Iterator[Cluster | None]:
        """See that the folder can take these files, and then connect to any cluster.

        Where an error speaks of settings and the command had only flags, it gains a file to edit.
        """
        settings = self._request.settings
        check_destination(self._folder, files, settings.list_files().values())
        try:
            with connect_cluster(self._scheduler, self._reporter) as cluster:
                yield cluster
        except NodegeoError as error:
            # A folder of earlier results stays exactly as it is, and has settings to edit already.
            has_results = all((self._folder / name).exists() for name in (SUMMARY, PLACE_FILE))
            if not (self._has_file or has_results) and _NAMES_A_SETTING.search(str(error)):
                with suppress(OSError):
                    path = _save_unfinished_settings(settings, self._folder)
                    cure = f'Make any change there, and then: nodegeo {command} "{path}"'
                    error.args = (f"{error}\nThis run's settings are now in {path.name}. {cure}",)
            raise

    def _save(self, result: Result) -> None:
        for name, copy in save_run(
            gather_outputs(result), result.plan, self._folder, self._reporter
        ).items():
            self._reporter.show(f"Your edited {name} is kept as {copy}.")
        settings_files = [file.name for file in result.plan.settings]
        show_result(result.summary, self._folder, settings_files, result.districts)
        self._tell_of([*result.summary["files"], *settings_files])


def _save_unfinished_settings(settings: Config, folder: Path) -> Path:
    """Write the settings of a run that failed, but not over edited ones."""
    folder.mkdir(parents=True, exist_ok=True)
    path, number = folder / PLACE_FILE, 1
    while copy_if_edited(path):
        number += 1
        path = path.with_stem(f"{Path(PLACE_FILE).stem}_{number}")
    path.write_text(format_toml(SettingsFile(settings, path.name), folder), encoding="utf-8")
    return path


def _name_folder(area: Mapping[str, Any]) -> Path:
    """Name a folder after the area, so that one place's results do not replace another's."""
    boundary = area["boundary"].stem if area.get("boundary") else ""
    words = [area["place"] or boundary, *area.get("county", ()), *area.get("state", ())]
    return Path("-".join(["nodegeo", *re.findall(r"\w+", " ".join(words).lower())])[:80])


def _name_options(message: str) -> str:
    """Name the keys in a message as the options that set them."""
    return re.sub(
        r"(?:entry \d+ of )?`(\w+)` in \[\w+\]",
        lambda key: f"--{key[1].replace('_', '-')}",
        message,
    )
