"""The base of every table of settings, whether it comes from a study file or from Python."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from .errors import InputError, suggest


def _number(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"expected a number, not {value!r}")
    return value


Bound = Annotated[float, BeforeValidator(_number)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_number)]


class Settings(BaseModel):
    """Frozen and checked. An unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True)

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    # Nested tables must bypass __init__, so that their errors keep their full place.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f'there is no key "{key}".{suggest(key, cls.model_fields)}')
        return keys

    def given(self) -> dict[str, Any]:
        """The keys that were set, as plain values."""
        return self.model_dump(exclude_unset=True)


def _explain(error: ValidationError) -> str:
    """The first fault, as `[table] key: cause`."""
    fault = error.errors()[0]
    parts = [str(part) for part in fault["loc"]]
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "this key is required; add it"
    elif fault["type"] in ("model_type", "dict_type"):
        cause = f"expected a table such as {{ key = value }}, not {fault['input']!r}"
    else:
        cause = f"{fault['msg'].replace('Input should', 'must')}, not {fault['input']!r}"
        if fault["type"] == "literal_error" and isinstance(fault["input"], str):
            hint = suggest(fault["input"], fault["ctx"]["expected"].split("'")[1::2])
            cause += f".{hint}" if hint.endswith("?") else ""
    place = f"[{parts[0]}] {'.'.join(parts[1:])}" if len(parts) > 1 else "".join(parts)
    cause += "" if cause.endswith((".", "?")) else "."
    return f"{place}: {cause}" if place else cause
