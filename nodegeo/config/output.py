"""The settings of ``[output]``."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from nodegeo.config.scenario import Picks
from nodegeo.config.types import ONE_OR_MORE, File, Name, Section, choice


def _spell_export(value: Any) -> Any:
    word = str(value).strip().lower()
    return {"geoparquet": "parquet", "flowmap.blue": "flowmap"}.get(word, value)


Exports = Annotated[
    tuple[Annotated[str, choice("omx", "parquet", "flowmap"), BeforeValidator(_spell_export)], ...],
    ONE_OR_MORE,
]


class OutputSettings(Section):
    folder: File = Field(default=Path("results"), validate_default=True)
    title: Name = "Commute flows"
    note: str = ""
    optimum: bool | Literal["auto"] = "auto"
    baselines: bool | Literal["auto"] = "auto"
    trace: bool = False
    select_links: Picks = ()
    export: Exports = ()

    @field_validator("optimum", "baselines", mode="wrap")
    @classmethod
    def _check_switch_or_auto(cls, value: Any, check: Any) -> Any:
        try:
            return check(value.lower() if isinstance(value, str) else value)
        except ValueError:
            raise ValueError(f'is {value!r}. Use true, false or "auto".') from None
