"""How hot loops are compiled, and their machine code kept."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

#: The attribute of a compiled function that sums up all that its machine code is made from.
_STAMP = "nodegeo_stamp"
#: And the one that says whether that code is kept on disk.
_IS_KEPT = "nodegeo_is_kept"


def compiled(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and release the GIL."""
    return _cached(function, nogil=True)


def fused(function: Function) -> Function:
    """The same, and let a product and a sum be one instruction, where the processor has it."""
    return _cached(function, nogil=True, fastmath={"contract"})


def vectorised(function: Function) -> Function:
    """The same, and let a sum be taken several terms at a time. The order is the same each run."""
    return _cached(function, nogil=True, fastmath={"contract", "reassoc"})


@contextmanager
def on_compiling(tell: Callable[[bool], None]) -> Iterator[None]:
    """Call `tell` once, if a function of ours has to be compiled, with whether it will be kept."""
    with event.install_listener("numba:compile", _FirstCompile(tell)):
        yield


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._has_told = tell, False

    def on_start(self, started: Any) -> None:
        is_kept = getattr(started.data["dispatcher"], _IS_KEPT, None)
        if is_kept is not None and not self._has_told:
            self._has_told = True
            self._tell(is_kept)

    def on_end(self, ended: Any) -> None:
        pass


def _cached(function: Function, **options: Any) -> Function:
    """Numba builds what a function calls into its code, but looks for changes only in its own file.

    It names the files of its cache after the function, so a stamp in that name makes up for it.
    """
    dispatcher = numba.njit(**options)(function)
    if dispatcher is function:  # compiling is switched off
        return function
    name, source, stamp = function.__qualname__, Path(function.__code__.co_filename), ""
    try:
        flags = sorted(options.get("fastmath", ()))  # a set prints in another order each run
        stamp = _digest(
            [source.read_bytes(), options | {"fastmath": flags}, *_borrowed(function.__globals__)]
        )
        function.__qualname__ = f"{name}.{stamp}"
        # It tries NUMBA_CACHE_DIR, the package's `__pycache__`, and then the user's cache folder.
        dispatcher.enable_caching()
    except (OSError, RuntimeError):  # there is no source, or nowhere to write
        is_kept = False
    else:
        is_kept = True
        _remove_outdated(Path(dispatcher.stats.cache_path), f"{source.stem}.{name}.", stamp)
    finally:
        function.__qualname__ = name
    vars(dispatcher).update({_STAMP: stamp, _IS_KEPT: is_kept})
    return cast(Function, dispatcher)


def _borrowed(names: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield what a module's compiled code can take from others: functions, constants and fields."""
    package = names["__name__"].partition(".")[0] + "."
    for name, value in names.items():
        if name.startswith("__"):
            continue
        if isinstance(value, ModuleType):
            if value.__name__.startswith(package) and not hasattr(value, "__path__"):
                yield name, list(_borrowed(vars(value)))
        elif numba.extending.is_jitted(value):
            yield name, getattr(value, _STAMP, None)
        elif isinstance(value, type) and issubclass(value, tuple):
            yield name, getattr(value, "_fields", None)
        elif (constant := _constant(value)) is not None:
            yield name, constant


def _constant(value: Any) -> Any:
    """Return a value that Numba would freeze, in a form that prints alike in every process."""
    if isinstance(value, tuple):
        return [_constant(each) for each in value]
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return value.dtype.str, value.shape, value.tobytes()
    return value if isinstance(value, int | float | complex | str | bytes) else None


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _remove_outdated(folder: Path, start: str, stamp: str) -> None:
    with suppress(OSError), os.scandir(folder) as files:
        for file in files:
            is_own = file.name.startswith(start) and file.name.endswith((".nbi", ".nbc"))
            if is_own and not file.name.startswith(start + stamp):
                Path(file).unlink()
