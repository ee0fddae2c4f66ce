"""The package as a whole: its layers and its installation."""

import ast
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "nodegeo"
#: Each imports only from those before it.
ORDER = [
    *("version", "errors", "_compat", "_utils", "inputs", "network"),
    *("routing", "allocation", "assignment", "analysis", "config", "costs", "traffic"),
    *("outputs", "results", "model", "scenarios", "api", "cli", "__init__", "__main__"),
]
ARRAYS_ONLY = ("routing", "allocation", "assignment")


def read_imports():
    """Return what each module imports of the package, in functions and for type checks too."""
    paths = {
        ".".join(p.relative_to(PACKAGE).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")
    }

    def find_module(dotted):
        name = dotted.removeprefix("nodegeo").lstrip(".")
        return next(
            (each for each in (name, f"{name}.__init__".lstrip(".")) if each in paths), None
        )

    imports = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                ours = [each.name for each in node.names if each.name.split(".")[0] == "nodegeo"]
                imports[module] |= {(find_module(name), "") for name in ours}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                for each in node.names if node.module.split(".")[0] == "nodegeo" else ():
                    source = find_module(f"{node.module}.{each.name}") or find_module(node.module)
                    imports[module].add((source, each.name))
    return imports


def test_every_folder_imports_only_from_those_before_it():
    imports = read_imports()
    assert {module.split(".")[0] for module in imports} == set(ORDER)
    for module, imported in imports.items():
        folder = module.split(".")[0]
        allowed = set(ORDER[: ORDER.index(folder) + 1])
        if folder in ARRAYS_ONLY:
            allowed -= {"inputs", "network"}
        for source, name in imported:
            assert source.split(".")[0] in allowed, f"{module} imports {source}"
            assert name == "__version__" or not name.startswith("_"), f"{module} imports {name}"
    graph = {module: {source for source, _ in imported} for module, imported in imports.items()}
    assert "model.path" in graph["api.runs"]
    TopologicalSorter(graph).prepare()  # raises if any modules import each other in a circle


def test_help_and_init_load_no_heavy_library():
    script = "import sys, nodegeo.cli; nodegeo.init; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "typer" in loaded and not {"numpy", "pandas", "numba", "pydantic"} & set(loaded)


def test_every_library_that_is_imported_is_declared(project):
    declared = tomllib.loads((project / "pyproject.toml").read_text())["project"]
    wanted = declared["dependencies"] + declared["optional-dependencies"]["dask"]
    # Dask brings these two, and they are imported only for it.
    names = {re.match(r"[\w-]+", line)[0] for line in wanted} | {"distributed", "cloudpickle"}
    imported = set()
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [getattr(node, "module", each.name) for each in node.names]
                imported |= {module.partition(".")[0] for module in modules}
    owners = packages_distributions()
    for module in imported - {"nodegeo", *sys.stdlib_module_names}:
        assert {name.lower().replace("_", "-") for name in owners[module]} & names, module


@pytest.mark.parametrize(
    ("message", "version", "cure"),
    [
        ("No matching distribution found for numba>=0.60", (3, 19), "too new. Install Python 3.18"),
        ("ERROR: ResolutionImpossible: for help", (3, 19), "too new"),
        ("No matching distribution found for osmium>=4.0", (3, 11), "64-bit"),
        (
            "Retrying (Retry(total=4... No matching distribution found for h5py",
            (3, 19),
            "connection",
        ),
    ],
)
def test_the_bootstrap_explains_a_python_with_no_wheels(project, message, version, cure):
    explain = runpy.run_path(project / "scripts" / "bootstrap.py")["explain_failure"]
    assert cure in explain(message, version, Path(".venv"))


def test_the_sample_is_small(project):
    assert sum(path.stat().st_size for path in (project / "sample_data").iterdir()) < 3_000_000


def test_the_demo_runs_once_installed(project, tmp_path):
    """The dependencies are this environment's, so that nothing is downloaded."""
    if not shutil.which("git"):
        pytest.skip("git is not on the path")

    def run(*command, **options):
        return subprocess.run(
            command, check=True, stdout=subprocess.PIPE, text=True, **options
        ).stdout

    source, site, empty = tmp_path / "source", tmp_path / "site", tmp_path / "empty"
    shutil.copytree(project, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests"))
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-index", "--no-build-isolation"],
    )
    run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(*git, *step)
    routes = {site: next(tmp_path.glob("*.whl")), tmp_path / "from_git": f"git+{source.as_uri()}"}
    for target, package in routes.items():
        run(*pip, "install", *offline, "--no-compile", "--target", target, package)
    # Both give the same files, so one run of the demo tries both.
    from_wheel, from_git = (
        {
            path.relative_to(target): path.read_bytes()
            for folder in ("bin", "nodegeo")
            for path in filter(Path.is_file, (target / folder).rglob("*"))
        }
        for target in routes
    )
    assert from_wheel == from_git

    empty.mkdir()
    program = next(site.glob("bin/nodegeo*"))
    printed = run(program, "demo", cwd=empty, env=os.environ | {"PYTHONPATH": str(site)})
    assert str(empty / "nodegeo-demo" / "map.html") in printed
    summary = (empty / "nodegeo-demo" / "summary.json").read_text()
    assert "/site/nodegeo/sample_data/" in summary.replace("\\\\", "/")
