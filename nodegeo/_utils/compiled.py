"""How hot loops are compiled, and their machine code kept.

Numba builds a function's callees and constants into its machine code, but looks for changes only
in the function's own file. So the code is kept in a folder named after a digest of the source in
every folder of the package that has compiled code. Such code must take nothing from any other.
"""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

Function = TypeVar("Function", bound=Callable[..., Any])

#: For each of our functions, whether its machine code is kept on disk.
_IS_KEPT: dict[Callable[..., Any], bool] = {}


def compiled(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and release the GIL."""
    return _jit(function)


def fused(function: Function) -> Function:
    """Compile so that a product and a sum may be one instruction, where the processor has it."""
    return _jit(function, fastmath={"contract"})


def vectorised(function: Function) -> Function:
    """Compile so that a sum may also take several terms at a time, in the same order each run."""
    return _jit(function, fastmath={"contract", "reassoc"})


def start_numba() -> None:
    """Load the rest of Numba, which the first call of any compiled function would wait for."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()


@contextmanager
def on_compiling(tell: Callable[[bool], None]) -> Iterator[None]:
    """Call `tell` once, if a function of ours has to be compiled, with whether it will be kept."""
    with event.install_listener("numba:compile", _FirstCompile(tell)):
        yield


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._has_told = tell, False

    def on_start(self, started: Any) -> None:
        is_kept = _IS_KEPT.get(started.data["dispatcher"].py_func)
        if is_kept is not None and not self._has_told:
            self._has_told = True
            self._tell(is_kept)

    def on_end(self, ended: Any) -> None:
        pass


def _jit(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    jit, usual_folder = numba.njit(nogil=True, cache=True, **options), numba.config.CACHE_DIR
    try:
        # Numba tries NUMBA_CACHE_DIR, the package's `__pycache__`, and the user's cache folder.
        writable = Path(jit(function).stats.cache_path)
        folder = _choose_cache_folder(writable, Path(function.__code__.co_filename))
        numba.config.CACHE_DIR = str(folder)
        dispatcher = jit(function)
        _IS_KEPT[function] = Path(dispatcher.stats.cache_path).is_relative_to(folder)
    except (OSError, RuntimeError):  # there is no source, or nowhere to write
        _IS_KEPT[function] = False
    finally:
        numba.config.CACHE_DIR = usual_folder
    if not _IS_KEPT[function]:
        dispatcher = numba.njit(nogil=True, **options)(function)
    return cast(Function, dispatcher)


def _choose_cache_folder(parent: Path, source: Path) -> Path:
    """Return the folder for the package's source as it is now, and remove those of any other."""
    source.stat()  # a zipped package has no files to digest
    package = source.parent
    while (package.parent / "__init__.py").exists():
        package = package.parent
    folder = parent / f"numba-{_digest_source(package)}"
    for outdated in set(parent.glob("numba-*")) - {folder}:
        shutil.rmtree(outdated, ignore_errors=True)
    return folder


@cache
def _digest_source(package: Path) -> str:
    sources = {path: path.read_bytes() for path in sorted(package.rglob("[!.]*.py"))}
    folders = {path.parent for path, text in sources.items() if b"_utils.compiled" in text}
    digested = b"".join(text for path, text in sources.items() if path.parent in folders)
    return hashlib.sha256(digested).hexdigest()[:12]
