"""Lint the pages' JavaScript: ``python .ci/lint_js.py [FILE ...]``. It needs Node's npx.

A page's script is several files joined, so each may use what another declares at its top level.
Any other name that is not the browser's is reported.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

LINTER = "oxlint@1.99.0"
ASSETS = Path(__file__).resolve().parent.parent / "nodegeo" / "outputs" / "web" / "assets"
FIRST_NAME = re.compile(r"(?:async )?(?:function\*?|class|const|let) ([\w$]+)")
LATER_NAME = re.compile(r", ([\w$]+) = ")


def list_top_names(script: Path) -> list[str]:
    names = []
    for line in script.read_text("utf-8").splitlines():
        if first := FIRST_NAME.match(line):
            names += [first[1], *LATER_NAME.findall(line.partition("(")[0])]
    return names


def main() -> int:
    scripts = sorted(ASSETS.rglob("*.js"))
    shared = {name for path in scripts for name in list_top_names(path)}
    config = {
        "env": {"browser": True, "es2024": True},
        "globals": dict.fromkeys([*shared, "L"], "writable"),
        "categories": {"correctness": "error"},
        "rules": {
            "no-undef": "error",
            "no-unused-expressions": ["error", {"allowTernary": True, "allowShortCircuit": True}],
            "no-var": "error",
            "eqeqeq": ["error", "smart"],
            "no-unused-vars": ["error", {"vars": "local"}],
        },
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "oxlint.json"
        path.write_text(json.dumps(config))
        command = [shutil.which("npx") or "npx", "--yes", LINTER, "--config", path]
        return subprocess.run([*command, *(sys.argv[1:] or scripts)]).returncode


if __name__ == "__main__":
    sys.exit(main())
