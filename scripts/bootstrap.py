"""Install nodegeo in a virtual environment of its own, and then run the demo or the tests.

    python scripts/bootstrap.py demo [--out DIR]
    python scripts/bootstrap.py test [PYTEST ARGUMENTS]

It needs nothing but Python. The environment is `.venv` in the project's folder, or the folder
named by NODEGEO_VENV.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
OLDEST_PYTHON = (3, 11)
#: Building one of these from source takes long, needs other programs, and seldom works.
COMPILED = (
    *("h5py", "llvmlite", "matplotlib", "numba", "numpy", "osmium", "pandas", "pot", "pyarrow"),
    *("pydantic-core", "pyogrio", "pyproj", "python-calamine", "scipy", "shapely"),
)


def prepare(extras: str) -> Path:
    """Make the environment if need be, install the project in it, and return its Python."""
    folder = Path(os.environ.get("NODEGEO_VENV") or PROJECT / ".venv").absolute()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    # pip comes last, so an environment without it is one whose making was interrupted.
    if not any(python.parent.glob("pip*")) and subprocess.call(
        [sys.executable, "-m", "venv", folder]
    ):
        sys.exit(f"Could not make {folder}. On Debian or Ubuntu, install python3-venv first.")
    print(f"Installing nodegeo in {folder}. The first time takes a minute or two.", flush=True)
    # The newest release of a library may have no wheel yet for this computer, where an older has.
    install = [python, "-m", "pip", "install", "-q", "--prefer-binary"]
    compiled = "--only-binary=" + ",".join(COMPILED)
    done = subprocess.run(
        [*install, compiled, "-e", f".{extras}"],
        cwd=PROJECT,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )
    print(done.stderr, end="", file=sys.stderr)
    if done.returncode:
        sys.exit(explain_failure(done.stderr, read_version(folder), folder))
    return python


def read_version(folder: Path) -> tuple:
    """Return the version of the Python that made an environment, which may not be this one."""
    found = re.search(r"version\w* = (\d+)\.(\d+)", (folder / "pyvenv.cfg").read_text("utf-8"))
    return tuple(map(int, found.groups())) if found else sys.version_info[:2]


def explain_failure(message: str, version: tuple, folder: Path) -> str:
    """Tell from pip's message whether the fault is the connection, or a lack of wheels."""
    missing = re.search(r"No matching distribution found for ([\w.-]+)", message)
    lacks_wheel = missing and missing[1].lower().replace("_", "-") in COMPILED
    has_conflict = "ResolutionImpossible" in message or "requires a different Python" in message
    if "Retrying" in message or not (lacks_wheel or has_conflict):
        return "The installation failed: see pip's message above, and check the connection."
    cure = "Use a 64-bit Python on Windows, macOS or Linux."
    if version > OLDEST_PYTHON:
        cure = (
            "A new Python waits some months for them, so this one is probably too new. Install "
            f"Python {version[0]}.{version[1] - 1} (64-bit) beside it, delete {folder}, and run "
            "this script with that."
        )
    return (
        f"{missing[1] if missing else 'A library'} has no ready-made package (wheel) for Python "
        f"{version[0]}.{version[1]} on this computer. {cure}"
    )


def main(arguments: list) -> int:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"nodegeo needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if arguments[:1] == ["test"]:
        options = ["-n", "auto", "--maxprocesses", "4", "--dist", "worksteal", *arguments[1:]]
        return subprocess.call([prepare("[test]"), "-m", "pytest", *options], cwd=PROJECT)
    if arguments[:1] != ["demo"]:
        sys.exit(__doc__)
    python = prepare("")
    status = subprocess.call([python, "-m", "nodegeo", *arguments])
    if status == 0:
        print(f"\nFor your own city, start with: {python.with_name('nodegeo')} init")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
