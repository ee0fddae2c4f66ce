"""The algorithm that makes nodegeo's own environment, or checks it."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputString,
)

from .algorithm import Algorithm, Values
from .environment import find_python, get_folder, remember_folder
from .form import Answers, Form
from .process import run_python

_CAN_MAKE_ENVIRONMENT = (
    "import ensurepip, ssl, sys, venv; sys.exit(sys.version_info < (3, 11) or sys.maxsize < 2**32)"
)
# Loading these shows that the libraries fit together, and that this nodegeo is new enough.
_CHECK = "import nodegeo, nodegeo.cli.events, nodegeo.cli.jobs; print(nodegeo.__version__)"
# Not the very newest first, which may wait months for ready-made libraries.
_NAMES = ("python3.13", "python3.12", "python3.11", "python3", "python", "python3.14")


class SetUp(Algorithm):
    """Install nodegeo in a folder of its own, or check that it works. Run this once, first.

    Nothing is installed into QGIS's Python. Installing needs a connection, a few minutes and
    about 1 GB. With nothing filled in, this only checks.
    """

    title = "Set up or check nodegeo"

    def initAlgorithm(self, configuration: object = None) -> None:
        form = Form(self)
        form.file(
            "SOURCE",
            "nodegeo to install",
            "Its wheel (.whl), the zip of its source, or the pyproject.toml in a clone. You may "
            "also type an address that starts with git+https://. Give a newer one to upgrade.",
            "nodegeo (*.whl *.zip *.tar.gz pyproject.toml)",
        )
        form.is_advanced = True
        form.folder(
            "ENVIRONMENT",
            "Folder to install in",
            "By default the last one used, or one in your QGIS profile. It may be a virtual or "
            "conda environment that has nodegeo already.",
        )
        form.file(
            "PYTHON",
            "Python to install with",
            "Version 3.11 or later, 64-bit. By default one is looked for.",
            "Python (python*)",
        )
        self.addOutput(QgsProcessingOutputString("VERSION", "Version of nodegeo"))

    def processAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        answers = Answers(self, parameters, context)
        folder = answers.path("ENVIRONMENT") or get_folder()
        if source := answers.text("SOURCE"):
            _install(_check_source(source), folder, answers.text("PYTHON"), feedback)
        version = _check(folder, feedback)
        remember_folder(folder)
        feedback.pushInfo(f"nodegeo {version} is ready, in {folder}.")
        return {"VERSION": version}


def _check_source(source: str) -> str:
    """Refuse a bare name, for which pip would install whatever package has that name."""
    if re.match(r"(git\+)?(https?|ssh|file)://", source):
        return source
    path = Path(source).expanduser().resolve()
    if not path.exists():
        raise QgsProcessingException(f"There is no {path}. Choose nodegeo's wheel or its source.")
    return str(path.parent if path.name == "pyproject.toml" else path)


def _install(
    source: str, folder: Path, base: "str | None", feedback: QgsProcessingFeedback
) -> None:
    def run(step: str, python: Path, *arguments: object) -> None:
        feedback.setProgressText(step)
        if run_python(python, arguments, feedback, feedback.pushConsoleInfo):
            raise QgsProcessingException(
                f"{step} failed: see the lines above. Check the connection. If a library is not "
                "to be had for this Python, choose an earlier Python, and another folder."
            )

    if folder.resolve() == Path(sys.prefix).resolve():
        raise QgsProcessingException(f"{folder} is QGIS's own Python. Choose an empty folder.")
    is_virtual = (folder / "pyvenv.cfg").exists()
    if not (is_virtual or (folder / "conda-meta").exists()) and any(folder.glob("*")):
        raise QgsProcessingException(f"{folder} holds other files. Choose an empty folder.")
    python = find_python(folder)
    is_upgrade = python is not None
    # pip comes last, so an environment without it is one whose making was interrupted.
    if python is None or (is_virtual and not any(python.parent.glob("pip*"))):
        run("Making the environment", _choose_base_python(base, feedback), "-m", "venv", folder)
    python = find_python(folder)
    assert python is not None
    pip = ("-m", "pip", "install", "--disable-pip-version-check", "--progress-bar=off", "--upgrade")
    feedback.setProgress(10)
    run("Installing nodegeo and its libraries", python, *pip, "--only-binary=:all:", source)
    if is_upgrade:  # pip keeps what it has, if a wheel has the same version number
        run("Replacing nodegeo", python, *pip, "--force-reinstall", "--no-deps", source)
    feedback.setProgress(90)


def _choose_base_python(given: "str | None", feedback: QgsProcessingFeedback) -> Path:
    for python in [Path(given)] if given else _list_pythons():
        with suppress(QgsProcessingException):
            if not run_python(python, ["-c", _CAN_MAKE_ENVIRONMENT], feedback, lambda line: None):
                feedback.pushInfo(f"Using {python}.")
                return python
    lack = f"{given} is no" if given else "This computer seems to have no"
    raise QgsProcessingException(
        f"{lack} 64-bit Python 3.11 or later that can make environments. Install one from "
        "python.org, or on Debian and Ubuntu the package python3-venv. If it is still not found, "
        "choose it under Advanced Parameters."
    )


def _list_pythons() -> Iterator[Path]:
    """QGIS on Windows and macOS drops the user's PATH, so the usual places are searched too."""
    roots = [Path(os.environ.get("LOCALAPPDATA", ""), "Programs", "Python"), Path("C:/")]
    for root in [*roots, Path(os.environ.get("PROGRAMFILES", "C:/"))]:
        yield from sorted(root.glob("Python31?/python.exe"))
    folders = [os.environ.get("PATH", ""), "/opt/homebrew/bin", "/usr/local/bin", sys.prefix]
    for name in _NAMES:
        if found := shutil.which(name, path=os.pathsep.join(folders)):
            yield Path(found)


def _check(folder: Path, feedback: QgsProcessingFeedback) -> str:
    cure = "Run this again, and choose its wheel or its source as 'nodegeo to install'."
    python, said = find_python(folder), [""]
    if python is None:
        raise QgsProcessingException(f"nodegeo is not installed in {folder}. {cure}")
    feedback.setProgressText("Checking nodegeo")
    if run_python(python, ["-c", _CHECK], feedback, said.append):
        raise QgsProcessingException(
            f"nodegeo in {folder} is missing, broken or too old ({said[-1]}). {cure}"
        )
    return said[-1]
