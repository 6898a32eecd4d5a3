"""The parts of a problem file that every kind has, and the wording of schema errors."""

import re
import typing
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from relopt.core.errors import InputError, Location
from relopt.core.result import FORMAT
from relopt.core.words import closest, did_you_mean, listed
from relopt.problems.fields import Ceiling, Count, NonNegative, Number, Positive, Probability, Text, Visits

HOW_TO_DECLARE = " If it is a column of your own, list it in extra_columns."
Schema = TypeVar("Schema", bound=BaseModel)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class TransitionRow(Strict):
    source: Text = Field(alias="from")
    target: Text = Field(alias="to")
    probability: NonNegative | None = None
    count: NonNegative | None = Field(default=None, description="Times observed, in place of a probability")


class ModuleRow(Strict):
    name: Text
    min: NonNegative = 0
    max: Ceiling = None
    reliability: Probability | None = Field(default=None, description="Of one visit; only for relopt analyze")
    mean_time: Positive | None = Field(default=None, description="Of one visit")
    max_visits: Visits | None = Field(default=None, description="The most in one run; for a sampled profile")


class ConstraintRow(Strict):
    name: Text
    terms: dict[Text, Number]
    min: Number | None = None
    max: Number | None = None


StartShares = Annotated[
    dict[Text, NonNegative],
    BeforeValidator(lambda start: {start: 1} if isinstance(start, str | int) else start),
]


class ProblemFile(Strict):
    # For forms: the tables to show first, and the keys to leave out.
    main_tables: ClassVar[tuple[str, ...]] = ("modules", "transitions")
    not_for_this_kind: ClassVar[tuple[str, ...]] = ()
    takes_any_column: ClassVar[bool] = False  # in its modules, without `extra_columns`

    format: Literal[1] = 1
    kind: str | None = None
    title: Text | None = None
    start: StartShares | None = None
    transitions: list[TransitionRow] | None = None
    failed_runs: dict[Text, Count] | None = Field(
        default=None, description="Of the counted runs, those that failed, by the last module that they reached"
    )
    all_modules_listed: bool | None = Field(
        default=None, description="Whether no run can reach a module that is not listed"
    )
    defaults: dict[str, Any] = Field(default_factory=dict)
    modules: list[ModuleRow] | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_modules(cls, data: Any) -> Any:
        defaults, modules = data.get("defaults"), data.get("modules")
        if not isinstance(defaults, dict) or not isinstance(modules, list):
            return data
        return {**data, "modules": [_with_defaults(row, defaults) if isinstance(row, dict) else row for row in modules]}


def _with_defaults(row: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Fill a module's empty cells. A formula's parameter may be given in its `parameters` as well as in a cell."""
    if isinstance(own := row.get("parameters"), dict):
        defaults = {
            key: value for key, value in defaults.items() if key not in own or key in ("decay", "scale", "shape")
        }
    return {**defaults, **row}


class PlanningFile(ProblemFile):
    constraints: list[ConstraintRow] = Field(default_factory=list)


def validated(schema: type[Schema], data: Mapping[str, Any], at: Location = ()) -> Schema:
    if issubclass(schema, ProblemFile):
        _check_format_and_defaults(schema, data)
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        # A mistyped key also shows as a missing one; the former says more.
        faults = error.errors(include_url=False)
        fault = next((item for item in faults if item["type"] == "extra_forbidden"), faults[0])
        message, place = _worded(schema, fault)
        if len(place) == 3 and place[0] == "modules" and place[2] not in data["modules"][place[1]]:
            place = ("defaults", place[2]) if place[2] in data.get("defaults", {}) else place
        raise InputError(message, (*at, *place)) from None


def schema_at(schema: type[BaseModel], place: Location) -> type[BaseModel] | None:
    """Return the schema of the table or row at a place in the file."""
    for key in place:
        if isinstance(key, str):
            field = schema.model_fields.get(key)
            if field is None or (inner := _model_within(field.annotation)) is None:
                return None
            schema = inner
    return schema


def keys_of(schema: type[BaseModel] | None) -> list[str]:
    return [field.alias or name for name, field in schema.model_fields.items()] if schema else []


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, typing.get_args(annotation))), None)


def _check_format_and_defaults(schema: type[BaseModel], data: Mapping[str, Any]) -> None:
    if (version := data.get("format", FORMAT)) != FORMAT or isinstance(version, bool):
        raise InputError(
            f"this relopt reads format {FORMAT}, not {version!r}. Write format = 1, or upgrade relopt.", ("format",)
        )
    columns = [key for key in keys_of(schema_at(schema, ("modules",))) if key != "name"]
    if isinstance(defaults := data.get("defaults"), dict):
        for key in defaults:
            if key not in columns and not (
                "parameters" in columns and re.search(rf"\b{re.escape(str(key))}\b", str(defaults.get("growth")))
            ):
                raise InputError(
                    f"unknown key '{key}'. {did_you_mean(str(key), columns)}{HOW_TO_DECLARE}", ("defaults",)
                )


def _worded(schema: type[BaseModel], fault: Mapping[str, Any]) -> tuple[str, Location]:
    place = tuple(key for key in fault["loc"] if key != "[key]")
    match fault["type"]:
        case "extra_forbidden":
            return _unknown_key(schema, place), place[:-1]
        case "missing":
            return f"'{place[-1]}' is missing. Add it.", place[:-1]
        case "value_error":
            return str(fault["ctx"]["error"]), place
        case "literal_error":
            choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return f"'{fault['input']}' is not a choice. Write {listed(choices, last='or')}.", place
        case "list_type":
            return "this must be a list in square brackets, or for a table the name of a CSV or XLSX file.", place
        case "dict_type" | "model_type":
            return "this must be a table of keys and values, such as { key = value }.", place
    return f"{fault['msg']}.", place


def _unknown_key(schema: type[BaseModel], place: Location) -> str:
    key, known = str(place[-1]), keys_of(schema_at(schema, place[:-1]))
    own_keys = ["extra_columns", "parameters"] if issubclass(schema, ProblemFile) else []
    if len(place) == 2 and key in [*keys_of(schema), *own_keys]:
        return f"'{key}' is not a key of [{place[0]}]. Move it above the first [section] of the file."
    if len(place) == 1 and key in keys_of(schema_at(schema, ("goal",))):
        return f"'{key}' belongs under [goal]. Move it there."
    advice = HOW_TO_DECLARE if place[0] == "modules" else ""
    if len(place) == 1 and own_keys:
        known += own_keys
        advice = "" if closest(key, known) else " Data of your own go under [parameters]."
    return f"unknown key '{key}'. {did_you_mean(key, known)}{advice}"
