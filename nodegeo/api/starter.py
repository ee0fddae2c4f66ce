"""The configurations that come with the package. `init` must not wait for heavy libraries."""

from os import PathLike
from pathlib import Path

from nodegeo.errors import InputError, OutputError
from nodegeo.inputs.files import expand_home


def find_bundled_config(name: str) -> Path:
    """Return a file of ``configs``, inside the package in a wheel and beside it in a clone."""
    package = Path(__file__).parent.parent
    return (package if (package / "configs").is_dir() else package.parent) / "configs" / name


def find_sample(*, traffic: bool) -> Path:
    """Return the sample's configuration: `expected` with traffic, or the sweep on empty roads."""
    return find_bundled_config("coquimbo_traffic.toml" if traffic else "coquimbo.toml")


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
