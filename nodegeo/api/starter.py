"""A first run, and a first configuration, from the files that come with the package."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from nodegeo._utils.progress import ProgressCallback
from nodegeo.errors import InputError, OutputError
from nodegeo.inputs.files import expand_home

if TYPE_CHECKING:
    from nodegeo.results.result import Result

SAMPLE = "coquimbo.toml"


def find_bundled_config(name: str) -> Path:
    """Return a file of ``configs``, inside the package in a wheel and beside it in a clone."""
    package = Path(__file__).parent.parent
    return (package if (package / "configs").is_dir() else package.parent) / "configs" / name


def demo(
    out: str | PathLike[str] | None = None, *, progress: ProgressCallback | None = None
) -> "Result":
    """Run the bundled sample, with no connection.

    Its streets and population are real. Its workers and jobs are illustrative.

    Parameters
    ----------
    out : path, optional
        A folder to save it in. By default nothing is written.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    Result

    Raises
    ------
    InputError, OutputError
        As for `Result.save`.

    Examples
    --------
    >>> nodegeo.demo().summary["unmatched_workers"]
    0
    """
    from nodegeo.api.runs import run  # `init` should not wait for the heavy libraries

    result = run(find_bundled_config(SAMPLE), progress=progress)
    # Not the configuration's folder, which is inside the package.
    result.plan = result.plan._replace(folder=Path("nodegeo-demo"))
    if out is not None:
        result.save(out, progress=progress)
    return result


def init(folder: str | PathLike[str] = ".") -> Path:
    """Write a commented ``nodegeo.toml`` to start from.

    Parameters
    ----------
    folder : path
        Where to write it. The folder is made if need be.

    Returns
    -------
    pathlib.Path
        The file.

    Raises
    ------
    InputError
        If there is one already: it is never written over.
    OutputError
        If it cannot be written.

    Examples
    --------
    >>> nodegeo.init("mycity").name
    'nodegeo.toml'
    """
    path = expand_home(folder) / "nodegeo.toml"
    if path.exists():
        raise InputError(f"{path} exists already. Rename it, or name another folder.")
    if path.parent.is_file():
        raise InputError(f"{path.parent} is a file. Name a folder.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(find_bundled_config("template.toml").read_bytes())
    except OSError as error:
        raise OutputError(
            f"{path} could not be written ({error.strerror}). Name another folder."
        ) from error
    return path
