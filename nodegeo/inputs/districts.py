"""Which of the coarser zones of observed flows, called districts, each zone of a run lies in."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.census.codes import DIGITS
from nodegeo.inputs.ids import locate, loosely
from nodegeo.inputs.keyed import Layout, read_keyed, refuse_repeats
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.zones import USUAL_ID

_SETTING = "districts"
_USUAL_DISTRICT = ("district", "district_id", "superdistrict", "sector", "tract", "county", "msoa")
_CENSUS_CODE = re.compile(r"[0-9]{10,15}")


def read_districts(
    source: Any, ids: list[str], zones: pd.DataFrame | None, reporter: Reporter
) -> list[str]:
    """Return the district of each id, or empty text. Text names a column of `zones`."""
    if isinstance(source, str):
        if zones is None:
            raise InputError(
                f'`{_SETTING}` is "{source}", but there are no zones to take a column from. Give a '
                "dict or Series by zone id, or a CSV or Excel file."
            )
        table = Table("The file of zones", zones.set_axis(ids), "zone")
        found = table.texts(table.column([source], _SETTING))
    else:
        found = _from_table(source, ids, reporter)
    lacking = list(dict.fromkeys(zone for zone, own in zip(ids, found, strict=True) if not own))
    if not any(found):
        raise InputError(
            f"`{_SETTING}` gives no district for any zone ({listing(ids, 3)}). Use the zones' ids, "
            "each with the id that the observed flows have for it."
        )
    if lacking:
        reporter.warn(
            f"`{_SETTING}` gives no district for {counted(len(lacking), 'zone')} "
            f"({listing(lacking, 5)}), so their flows are not compared with the observed ones."
        )
    return found


def _from_table(source: Any, ids: list[str], reporter: Reporter) -> list[str]:
    wanted = "a column of the zones, a file, or a district for each zone id"
    layout = Layout(_SETTING, [["zone", *USUAL_ID], _USUAL_DISTRICT], wanted)
    table, (zone, district) = read_keyed(source, layout, ids, reporter)
    codes, named = table.codes(zone)
    districts = np.array(table.texts(district), dtype=object)
    # A row that is there twice says nothing new.
    is_new = ~pd.DataFrame({"zone": codes, "district": districts}).duplicated().to_numpy()
    refuse_repeats(table.where(is_new), [codes[is_new]], "zone")
    distinct = list(dict.fromkeys(ids))
    places = locate(named, distinct, table.source, reporter)[codes]
    by_zone = {distinct[at]: own for at, own in zip(places, districts, strict=True) if at >= 0}
    return [by_zone.get(text, "") for text in ids]


def census_districts(ids: Sequence[str], observed: Sequence[str]) -> tuple[str, list[str]] | None:
    """Return the census level of the observed ids, and each zone's code at it, if it is coarser."""
    wanted = set(map(loosely, observed))
    if not all(map(_CENSUS_CODE.fullmatch, ids)) or wanted & set(map(loosely, ids)):
        return None
    # A spreadsheet takes the 0 from the code of a state such as 06.
    longest = max(map(len, ids))
    for digits in sorted({longest, longest + 1} & {*DIGITS.values()}):
        for level in ("block group", "tract", "county"):
            codes = [text.zfill(digits)[: DIGITS[level]] for text in ids]
            if DIGITS[level] < digits and wanted & set(map(loosely, codes)):
                return level, codes
    return None
