"""Read one matrix of an Open Matrix file, and tell which zone each row is."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import listing, suggestion
from nodegeo.errors import InputError
from nodegeo.inputs.files import open_bytes
from nodegeo.inputs.ids import argsort_ids, as_text, find_repeats, locate_ids

#: What `lookup` may be, for a file that has none.
FROM_ONE, ID_ORDER = "1 to n", "id order"
#: Where our own files keep ids that are not plain numbers, which other programs refuse.
OWN_IDS = "nodegeo/zone_ids"

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SIDES = ("rows", "columns")


def is_omx(path: Path) -> bool:
    """Tell whether a file is HDF5, or is meant to be."""
    with open_bytes(path) as stream:
        return stream.read(8) == _SIGNATURE or path.suffix.lower() == ".omx"


def read_omx(
    path: Path,
    matrix: str | None,
    lookup: str | None,
    zones: Sequence[list[str]],
    check_size: Callable[[int, int], None],
    reporter: Reporter,
) -> tuple[str, pd.DataFrame, str | None]:
    """Return a matrix's name, values by id and stated unit. `zones` are its rows and columns."""
    import h5py  # slow to load

    try:
        with open_bytes(path) as stream:
            try:
                file = h5py.File(stream, "r")
            except OSError as error:
                raise InputError(
                    f"{path.name} is not a whole OMX file ({error}). Export it again."
                ) from None
            with file:
                name, data = _choose_matrix(file, path.name, matrix)
                check_size(*data.shape)
                lookups = _read_lookups(file)
                ids = [
                    _choose_ids(path.name, lookups, lookup, size, known, side, reporter)
                    for size, known, side in zip(data.shape, zones, _SIDES, strict=True)
                ]
                values = pd.DataFrame(_read_values(path.name, data), *ids, copy=False)
                return name, values, _read_unit(data)
    except (KeyError, RuntimeError) as error:
        raise InputError(f"{path.name} is damaged ({error}). Export it again.") from error


def _choose_matrix(file: Any, source: str, chosen: str | None) -> tuple[str, Any]:
    data = file.get("data", {})
    names = [name for name in getattr(data, "keys", list)() if getattr(data[name], "ndim", 0) == 2]
    if not names:
        raise InputError(f"{source} holds no matrix under /data, as OMX does. Export it as OMX.")
    matches = [name for name in names if chosen in (None, name)] or [
        name for name in names if name.casefold() == str(chosen).casefold()
    ]
    if len(matches) != 1:
        fault = f"has {len(names):,} matrices."
        if chosen is not None:
            fault = f"has no matrix '{chosen}'.{suggestion(chosen, names)}"
            names = [name for name in names if chosen.casefold() in name.casefold()] or names
        raise InputError(f"{source} {fault} Set `matrix` to one of: {listing(names, 20)}.")
    return matches[0], data[matches[0]]


def _read_values(source: str, data: Any) -> Floats:
    if data.dtype.kind not in "iuf":
        raise InputError(f"{source}: {data.name} does not hold numbers. Set `matrix` to another.")
    try:
        values = np.asarray(data[()], dtype=float)
    except OSError as error:
        raise InputError(
            f"{source}: {data.name} is damaged, or packed by another method than OMX's own zlib "
            f"({error}). Export it again."
        ) from None
    if (marker := data.attrs.get("NA")) is not None and np.asarray(marker).dtype.kind in "iuf":
        values[np.isin(values, np.asarray(marker).astype(data.dtype))] = np.nan
    return values


def _read_unit(data: Any) -> str | None:
    unit = data.attrs.get("unit")
    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else unit
    return unit if isinstance(unit, str) else None


def _read_lookups(file: Any) -> dict[str, list[str]]:
    """Return each list of labels that could be ids."""
    datasets = {"zone": file[OWN_IDS]} if OWN_IDS in file else dict(file.get("lookup", {}))
    return {
        name: [
            (item.decode(errors="replace") if isinstance(item, bytes) else as_text(item)).strip()
            for item in data[()].ravel().tolist()
        ]
        for name, data in datasets.items()
        if hasattr(data, "ndim") and data.size == max(data.shape, default=0)
    }


def _choose_ids(
    source: str,
    lookups: dict[str, list[str]],
    chosen: str | None,
    size: int,
    zones: list[str],
    side: str,
    reporter: Reporter,
) -> list[str]:
    """Return the zone id of each of a matrix's rows or columns, by a lookup or by their order."""
    usable = {name: ids for name, ids in lookups.items() if len(ids) == size}
    if chosen in usable:
        return usable[chosen]
    if chosen == ID_ORDER:
        if len(zones) != size:
            raise InputError(
                f'{source} has {size:,} {side} for {len(zones):,} zones, so lookup = "{ID_ORDER}" '
                "cannot pair them. Give every zone of the matrix, or export it with a lookup."
            )
        return [zones[position] for position in argsort_ids(zones)]
    numbers = [str(number) for number in range(1, size + 1)]
    if chosen == FROM_ONE:
        return numbers
    if chosen is not None and chosen not in lookups:
        choices = listing([*lookups, f'"{FROM_ONE}"', f'"{ID_ORDER}"'])
        raise InputError(
            f"{source} has no lookup '{chosen}'.{suggestion(chosen, lookups)} Set `lookup` to one "
            f"of: {choices}."
        )

    usable = {name: ids for name, ids in usable.items() if not find_repeats(ids)}
    if not usable:
        if (locate_ids(zones, numbers, source, Quiet()) < 0).any():
            raise InputError(
                f"{source} has no lookup of zone ids, and the zones ({listing(zones, 3)}) are not "
                f'all among 1 to {size:,}. Set lookup = "{ID_ORDER}" if its {side} are the zones '
                f'sorted by id, or lookup = "{FROM_ONE}" if they are numbered from 1.'
            )
        reporter.warn(
            f"{source} has no lookup of zone ids, so its rows and columns were taken as the zones "
            f'numbered from 1. To confirm that, set lookup = "{FROM_ONE}".'
        )
        return numbers
    hits = {name: (locate_ids(zones, usable[name], source, Quiet()) >= 0).sum() for name in usable}
    best = [name for name in usable if hits[name] == max(hits.values())]
    if len({tuple(usable[name]) for name in best}) > 1 and (hits[best[0]] or not zones):
        raise InputError(
            f"{source}: the lookups {listing(best)} could each hold the zones' ids. Set `lookup`."
        )
    return usable[best[0]]
