"""Install nodegeo in a virtual environment of its own, and then run the demo or the tests.

    python scripts/bootstrap.py demo [--out DIR]
    python scripts/bootstrap.py test [PYTEST ARGUMENTS]

It needs nothing but Python. The environment is `.venv` in the project's folder, or the folder
named by NODEGEO_VENV.
"""

import os
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
OLDEST_PYTHON = (3, 11)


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
    if subprocess.call([python, "-m", "pip", "install", "-q", "-e", f".{extras}"], cwd=PROJECT):
        sys.exit("The installation failed: see pip's message above, and check the connection.")
    return python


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
