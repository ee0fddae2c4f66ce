"""The settings of ``[output]``."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from nodegeo.config.edits import Picks
from nodegeo.config.types import ONE_OR_MORE, File, Name, Section, choice


def _spell_export(value: Any) -> Any:
    word = str(value).strip().lower()
    return {"geoparquet": "parquet", "flowmap.blue": "flowmap"}.get(word, value)


Exports = Annotated[
    tuple[Annotated[str, choice("omx", "parquet", "flowmap"), BeforeValidator(_spell_export)], ...],
    ONE_OR_MORE,
]


class OutputSettings(Section):
    #: Where results go, unless `--out` is given.
    folder: File = Field(default=Path("results"), validate_default=True)
    #: The heading of the map and the report. Default: the place, or `"Commute flows"` if none is
    #: known.
    title: Name = "Commute flows"
    #: A caveat, shown on the map and the chart, and in the report, the terminal, the summary and
    #: each layer's description.
    note: str = ""
    #: Find the least total cost: `true`, `false`, or `"auto"` for up to a million pairs.
    optimum: bool | Literal["auto"] = "auto"
    #: With observed flows, fit the classic models too: `true`, `false`, or `"auto"` for up to a
    #: million pairs.
    baselines: bool | Literal["auto"] = "auto"
    #: For the sweep: save its steps.
    trace: bool = False
    #: Links, picked as for an edit, whose flows to list: `[{ name = "High Street" }]`.
    select_links: Picks = ()
    #: Further formats: any of `["omx", "parquet", "flowmap"]`.
    export: Exports = ()

    @field_validator("optimum", "baselines", mode="wrap")
    @classmethod
    def _check_switch_or_auto(cls, value: Any, check: Any) -> Any:
        try:
            return check(value.lower() if isinstance(value, str) else value)
        except ValueError:
            raise ValueError(f'is {value!r}. Use true, false or "auto".') from None
