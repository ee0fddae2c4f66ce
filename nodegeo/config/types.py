"""The kinds of value that settings take, each with its check."""

import codecs
import json
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from nodegeo._utils.text import listing, suggestion
from nodegeo.config.hazard import validate_hazard
from nodegeo.inputs.files import expand_home
from nodegeo.inputs.groups import find_group_name_fault
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.tables.reader import has_table_suffix
from nodegeo.inputs.tables.table import TableOptions
from nodegeo.inputs.tables.words import SQUARE_ROWS

FilePath = str | PathLike[str]

#: As `prior`, or as the zones' `table`, it stands for the flows of the table with this name.
OBSERVED = "observed"


class Section(BaseModel):
    """A table of the configuration. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Give the settings of an older pickle the defaults of the keys that it lacks."""
        defaults = {
            key: field.get_default(call_default_factory=True)
            for key, field in type(self).model_fields.items()
            if not field.is_required()
        }
        super().__setstate__({**state, "__dict__": defaults | state["__dict__"]})

    def list_files(self, prefix: str = "") -> dict[str, Path]:
        """Return the input files that it names, by setting. Entries of a list count from 1."""
        files = {}
        for key, value in self:
            entries = {prefix + key: value}
            if isinstance(value, tuple):
                entries = {f"{prefix}{key}.{number}": item for number, item in enumerate(value, 1)}
            for setting, entry in entries.items():
                if isinstance(entry, Path) and not key.endswith("folder"):
                    files[setting] = entry
                elif isinstance(entry, Section):
                    files |= entry.list_files(f"{setting}.")
        return files


def as_source(given: Any) -> Any:
    """Return a path as a `Path`, and anything else as it is."""
    return expand_home(given) if isinstance(given, str | PathLike) else given


def as_words(value: object) -> str:
    """Return a value in lower case, with one space for each run of spaces, hyphens and so on."""
    return re.sub(r"[\s_-]+", " ", str(value).strip().lower())


def choice(*choices: str) -> BeforeValidator:
    """Accept one of these words, in any case."""
    return choice_among(choices)


def choice_among(choices: Collection[str]) -> BeforeValidator:
    """Accept a word that is in a collection by the time that it is checked."""

    def check(value: object) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            options = listing((f'"{item}"' for item in choices), 40)
            raise ValueError(f"is {value!r}.{suggestion(word, choices)} Use one of {options}.")
        return word

    return BeforeValidator(check)


def _resolve_path(path: Path, info: ValidationInfo) -> Path:
    return find_relative_path((info.context or {}).get("folder", Path()), path)


def find_relative_path(folder: Path, path: Path) -> Path:
    """Return the full path of one that a configuration in `folder` names."""
    full_path = folder / expand_home(path)
    if "\\" in str(path) and not full_path.exists():  # typed on Windows, and run elsewhere
        full_path = folder / str(path).replace("\\", "/")
    return full_path.resolve()


def is_given(value: object) -> bool:
    """Tell whether a setting, which may hold a DataFrame, has a value."""
    return value is not None and not (isinstance(value, tuple) and not value)


def refuse_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"is {str(value).lower()}. Give a number.")
    return value


def _refuse_blank(value: object) -> object:
    if isinstance(value, str) and not value.strip():
        raise ValueError("is empty. Give a path, or remove the line.")
    return value


def _check_encoding(name: str) -> str:
    try:
        codecs.lookup(name)
    except LookupError:
        raise ValueError(
            f'is "{name}", which is not an encoding. Try "utf-8" or "cp1252".'
        ) from None
    return name


def _resolve_if_path(value: Any, info: ValidationInfo) -> Any:
    """Resolve a path. Anything else is checked when it is read, against the zones."""
    if isinstance(_refuse_blank(value), str | PathLike):
        return _resolve_path(Path(value), info)
    return value


def _resolve_unless_column(value: Any, info: ValidationInfo) -> Any:
    is_column = isinstance(value, str) and not has_table_suffix(Path(value))
    return value if is_column else _resolve_if_path(value, info)


def _resolve_unless_observed(value: Any, info: ValidationInfo) -> Any:
    is_observed = isinstance(value, str) and value.strip().lower() == OBSERVED
    return OBSERVED if is_observed else _resolve_if_path(value, info)


def _record_as_json(value: Any) -> Any:
    """Return a setting as JSON. What only Python can hold is just named."""

    def encode_value(part: Any) -> Any:
        if isinstance(part, Path):
            return str(part)
        return part.item() if isinstance(part, np.generic) else f"<{type(part).__name__}>"

    try:
        return json.loads(json.dumps(value, default=encode_value, allow_nan=False))
    except (TypeError, ValueError):
        return encode_value(value)


def _check_count_columns(value: Any) -> str | dict[str, str]:
    if isinstance(value, list | tuple):
        pairs = [(name, name) for name in value]
    else:
        pairs = list(value.items()) if isinstance(value, Mapping) else [(None, value)]
    if not all(isinstance(name, str | Real) and name != "" for _, name in pairs):
        raise ValueError(
            f"is {value!r}. Give the name of a column, or one for each group, as in "
            '{ low = "CE01", high = "CE03" }.'
        )
    if not isinstance(value, list | tuple | Mapping):
        return str(value)
    if fault := find_group_name_fault([as_text(group) for group, _ in pairs]):
        raise ValueError(fault)
    return {as_text(group): str(name) for group, name in pairs}


def key_by_text(codes: Any) -> Any:
    """Take 1.0 and True as keys, which is how they come out of a DataFrame."""
    return {as_text(key): codes[key] for key in codes} if isinstance(codes, Mapping) else codes


def _make_list(value: Any) -> Any:
    if isinstance(value, str | Mapping | Section | PathLike) or not hasattr(value, "__iter__"):
        return [value]
    return [item.item() if hasattr(item, "item") else item for item in value]


#: Lets one value stand for a list of one.
ONE_OR_MORE = BeforeValidator(_make_list)
File = Annotated[Path, AfterValidator(_resolve_path), BeforeValidator(_refuse_blank)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(refuse_switch)]
Positive = Annotated[Amount, Field(gt=0)]
Share = Annotated[Amount, Field(le=1)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(refuse_switch)]
Count = Annotated[Whole, Field(ge=1)]
Name = Annotated[str, Field(min_length=1)]
CountColumns = Annotated[str | dict[str, str], PlainValidator(_check_count_columns)]
Recorded = Annotated[Any, PlainSerializer(_record_as_json, when_used="json")]
Tabular = Annotated[Recorded, AfterValidator(_resolve_if_path)]
ObservedOrTable = Annotated[Recorded, AfterValidator(_resolve_unless_observed)]
ColumnOrTable = Annotated[Recorded, AfterValidator(_resolve_unless_column)]
Encoding = Annotated[Name, AfterValidator(_check_encoding)]
HazardSetting = Annotated[Recorded, AfterValidator(validate_hazard)]


class TableFile(Section):
    """What a user may have to say about any table."""

    #: A workbook's sheet, a file in a zip, a layer, or a table's caption, as in `"Data: Women"`.
    #: Default: the one with the columns.
    sheet: Name | None = None
    #: Such as `"cp1250"`. Default: detected.
    encoding: Encoding | None = None
    #: `"."` or `","`. Default: detected.
    decimal: Literal[".", ","] | None = None

    @property
    def options(self) -> TableOptions:
        return TableOptions(self.sheet, self.encoding, self.decimal)


class CountFile(TableFile):
    """What a user may have to say about a table of people."""

    #: The count that each mark for a hidden one stands for, such as `{ "*" = 1.5, "-" = 0 }`.
    suppressed: Annotated[dict[str, Amount], BeforeValidator(key_by_text)] | None = None

    @property
    def options(self) -> TableOptions:
        return replace(super().options, suppressed=self.suppressed or {})


class PairFile(TableFile):
    """What a user may have to say about a table of OD pairs."""

    #: A long table's column of home zones. Default: `origin`, `home`, `from_id`, `h_geocode` and
    #: the like.
    origin: Name | None = None
    #: Its column of work zones. Default: `destination`, `work`, `to_id`, `w_geocode` and the like.
    destination: Name | None = None
    #: What the rows of a square table or OMX matrix are: `"origins"` or `"destinations"`. Default:
    #: origins.
    rows: Annotated[str, choice(*SQUARE_ROWS)] | None = None
    #: The most rows that `file` may have. Default: 26 million, or twice the pairs of zones.
    max_rows: Count | None = None

    @property
    def options(self) -> TableOptions:
        return replace(super().options, rows=self.rows, max_rows=self.max_rows)


class Weights(Section):
    """A generalised cost: so much for each minute, each kilometre and each unit of toll."""

    time: Amount = 0.0
    distance: Amount = 0.0
    toll: Amount = 0.0

    @model_validator(mode="after")
    def _require_weight(self) -> Self:
        if not (self.time or self.distance):
            raise ValueError("gives no weight to `time` or `distance`. Set one of them above 0.")
        return self


def _weigh_named_cost(value: Any) -> Any:
    if isinstance(value, dict | Weights):
        return value
    if (word := str(value).strip().lower()) in ("time", "distance"):
        return {word: 1.0}
    raise ValueError(
        f'is {value!r}. Use "time", "distance", or weights such as '
        "{ time = 1, distance = 0.2, toll = 4 }."
    )


Cost = Annotated[Weights, BeforeValidator(_weigh_named_cost)]
