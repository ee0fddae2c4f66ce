"""nodegeo's own Python environment: where it is, and how to keep QGIS's settings out of it."""

import os
import re
import sys
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingException, QgsSettings

_SETTING = "nodegeo/environment"
# QGIS points these at its own libraries and data, which break any other Python's.
_OF_QGIS = re.compile(
    r"PYTHON|__PYVENV|VIRTUAL_ENV|PROJ_|GDAL|OGR_|CPL_|GEOTIFF_|GEOS_|HDF5_|QT_|QGIS|OSGEO4W|MPL"
    r"|LD_|DYLD_|PIP_(TARGET|PREFIX|USER|ROOT)$",
    re.IGNORECASE,
)


def get_folder() -> Path:
    """Return the environment's folder, whether or not it has been made."""
    chosen = os.environ.get("NODEGEO_VENV") or QgsSettings().value(_SETTING, "")
    return Path(chosen or Path(QgsApplication.qgisSettingsDirPath(), "nodegeo"))


def remember_folder(folder: Path) -> None:
    """Keep the environment's folder in the user's profile."""
    settings = QgsSettings()
    settings.setValue(_SETTING, str(folder))
    settings.sync()


def find_python(folder: Path) -> "Path | None":
    """Return the Python of a virtual environment, or of one of conda's."""
    places = (folder / name for name in ("Scripts/python.exe", "python.exe", "bin/python"))
    return next((path for path in places if path.is_file()), None)


def require_python() -> Path:
    """Return the Python that has nodegeo."""
    python = find_python(get_folder())
    if python is None:
        raise QgsProcessingException(
            f"nodegeo is not installed in {get_folder()}. First run 'Set up or check nodegeo', "
            "which is beside this algorithm in the Processing Toolbox."
        )
    return python


def clean_variables(python: Path) -> "dict[str, str]":
    """Return the environment variables for another Python than QGIS's."""
    variables = {name: value for name, value in os.environ.items() if not _OF_QGIS.match(name)}
    paths = variables.get("PATH", "").split(os.pathsep)
    if sys.platform == "win32":  # where libraries are looked for along PATH
        root = Path(os.environ.get("OSGEO4W_ROOT") or QgsApplication.prefixPath())
        of_conda = python.parent / "Library" / "bin"
        paths = [str(of_conda), *(path for path in paths if not Path(path).is_relative_to(root))]
    return variables | {"PATH": os.pathsep.join([str(python.parent), *paths])}
