"""The base of all settings classes: frozen, strict about keys, lenient about spelling."""

import re
import reprlib
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from ..errors import InputError, unknown
from .reader import refuse_decimal_comma


def is_none(value: Any) -> bool:
    return value is None or (
        isinstance(value, str) and value.strip().lower() in ("none", "null", "~")
    )


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise InputError("Give a number.")
    if not isinstance(value, str):
        return value
    text = value.strip().replace("−", "-")
    if re.fullmatch(r"[-+]?[\d.]*\d,\d[\d,.eE+-]*", text):
        raise InputError("Write a decimal point, and no comma between thousands.")
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise InputError("Give a plain number, such as 3, 0.5 or 2.9e9.") from None


def _whole_number(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", value.strip()):
        raise InputError("Write a whole number, with no point between thousands.")
    return _number(value)


def _coordinates(value: Any) -> Any:
    if isinstance(value, str):
        refuse_decimal_comma(value)
        value = value.strip("()[] ").split(",")
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise InputError("Give three coordinates in metres, as in [25, 30, 0.5].")
    return value


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_whole_number)]
Point = Annotated[tuple[Number, Number, Number], BeforeValidator(_coordinates)]


class Settings(BaseModel):
    """Checks its values when made, and raises `InputError` for the first bad one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for key in values:
            if key not in fields:
                raise unknown("key", key, fields)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    @field_validator("*", mode="before")
    @classmethod
    def _tidy(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, str):
            kind = cls.model_fields[str(info.field_name)].annotation
            word = value.strip().lower()
            if get_origin(kind) is Literal:
                return next((choice for choice in get_args(kind) if choice.lower() == word), value)
            if is_none(value) and type(None) in get_args(kind):
                return None
        return value


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    problem = first["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    problem = problem.rstrip(".") + ("" if problem.endswith("?") else ".")
    if not first["loc"]:
        return problem
    key = first["loc"][0]
    if first["type"] == "missing" or first["input"] is None:
        return f"{key} has no value. Give it one."
    return f"{key} cannot be {reprlib.repr(first['input'])}. {problem}"
