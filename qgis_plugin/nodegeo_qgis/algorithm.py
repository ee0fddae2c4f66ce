"""What the algorithms share: the dialog, the run, and loading its results."""

import html
from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
)
from qgis.PyQt.QtGui import QIcon

from .configuration import Draft, Settings
from .environment import require_python
from .form import Answers, Form, describe_rows
from .loading import find_latest_base, list_open_folders, load_results
from .process import run_nodegeo

Values = dict[str, Any]


class Algorithm(QgsProcessingAlgorithm):
    """An entry of the Toolbox. Its docstring is the head of its help."""

    title = ""

    def name(self) -> str:
        return type(self).__name__.lower()

    def displayName(self) -> str:
        return self.title

    def icon(self) -> QIcon:
        return QIcon(str(Path(__file__).with_name("icon.svg")))

    def shortHelpString(self) -> str:
        paragraphs = (" ".join(text.split()) for text in (self.__doc__ or "").split("\n\n"))
        return "\n".join([*map(html.escape, paragraphs), describe_rows(self)])

    def createInstance(self) -> "Algorithm":
        return type(self)()


class Run(Algorithm):
    """An algorithm that runs a command of nodegeo's on a configuration that it writes."""

    command = "run"
    #: The configuration of the project's topmost results; and that which a study of these extends.
    latest_base: "Path | None"
    base: Path

    def ask(self, form: Form) -> None:
        """Add the rows of the dialog."""
        raise NotImplementedError

    def configure(self, answers: Answers, draft: Draft) -> Settings:
        """Return the configuration."""
        raise NotImplementedError

    def execute(
        self, answers: Answers, folder: Path, feedback: QgsProcessingFeedback
    ) -> "tuple[Path, list[Path]]":
        """Run nodegeo. Return the configuration, and the files of the results."""
        draft = Draft(folder, self.command)
        try:
            settings = self.configure(answers, draft)
            files = run_nodegeo([self.command, draft.write(settings), "--out", folder], feedback)
        except BaseException:
            draft.discard()
            raise
        kept = draft.keep(settings)
        self.base = settings.get("extends", kept)
        return kept, files

    def initAlgorithm(self, configuration: object = None) -> None:
        form = Form(self)
        self.ask(form)
        form.switch("LOAD", "Load the results", "As a group of styled layers.", default=True)
        form.destination(
            "OUTPUT",
            "Folder for the results",
            "It also gets the configuration, and copies of the layers, so that the run can be "
            "repeated. Choose one to keep them: QGIS empties a temporary folder when it closes.",
        )
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
        self.addOutput(QgsProcessingOutputFile("LAYERS", "GeoPackage"))
        self.addOutput(QgsProcessingOutputFile("CONFIGURATION", "Configuration"))

    def prepareAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Choose the folder. Only here, in the main thread, may the project be read."""
        require_python()
        self.latest_base = find_latest_base(context.project())
        asked = Path(self.parameterAsFileOutput(parameters, "OUTPUT", context)).resolve()
        in_use = list_open_folders(context.project())
        others = (asked.with_name(f"{asked.name}_{number}") for number in count(2))
        self._folder = asked
        if asked in in_use:
            self._folder = next(folder for folder in others if not folder.exists())
            feedback.pushWarning(
                f"The results in {asked} are open in this project, so they stay as they are. "
                f"The new ones go in {self._folder.name}."
            )
        return True

    def processAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        answers = Answers(self, parameters, context)
        configuration, files = self.execute(answers, self._folder, feedback)
        self._loads = answers.switch("LOAD")
        self._files = [file for file in files if file.parent == self._folder]
        pages = sorted(self._find(".html"), key=lambda page: page.name == "map.html")
        self._outputs = {
            "OUTPUT": str(self._folder),
            "REPORT": str(pages[0]),
            "LAYERS": str(self._find(".gpkg")[0]),
            "CONFIGURATION": str(configuration),
        }
        return self._outputs

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        if self._loads and context.project() is not None:
            for project_file in self._find(".qgz"):
                load_results(context.project(), project_file, self.base, self._outputs["REPORT"])
        return self._outputs

    def _find(self, suffix: str) -> "list[Path]":
        return [file for file in self._files if file.suffix == suffix]
