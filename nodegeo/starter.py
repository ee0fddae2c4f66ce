"""A first run, and a first configuration, from the files that come with the package."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from nodegeo.errors import InputError, OutputError
from nodegeo.inputs.files import from_home

if TYPE_CHECKING:
    from nodegeo.result import Result

SAMPLE = "coquimbo.toml"


def bundled_config(name: str) -> Path:
    """Return a file of ``configs``, inside the package in a wheel and beside it in a clone."""
    package = Path(__file__).parent
    return (package if (package / "configs").is_dir() else package.parent) / "configs" / name


def demo(out: str | PathLike[str] | None = None) -> "Result":
    """Run the bundled sample, with no connection, and save it if a folder is given.

    Its streets and population are real. Its workers and jobs are illustrative.

    Examples
    --------
    >>> demo().summary["unmatched_workers"]
    0
    """
    from nodegeo.pipeline import run  # `init` should not wait for the heavy libraries

    result = run(bundled_config(SAMPLE))
    result._folder = Path("nodegeo-demo")  # not the configuration's, inside the package
    if out is not None:
        result.save(out)
    return result


def init(folder: str | PathLike[str] = ".") -> Path:
    """Write a commented ``nodegeo.toml`` in a folder, and return its path. Never overwrites."""
    path = from_home(folder) / "nodegeo.toml"
    if path.exists():
        raise InputError(f"{path} exists already. Rename it, or name another folder.")
    if path.parent.is_file():
        raise InputError(f"{path.parent} is a file. Name a folder.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bundled_config("template.toml").read_bytes())
    except OSError as error:
        raise OutputError(
            f"{path} could not be written ({error.strerror}). Name another folder."
        ) from error
    return path
