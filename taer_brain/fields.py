"""Typed settings. Each kind of value takes a flag's text as well, and says in plain words what it must be."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WrapValidator

from taer_brain.errors import InputError


class Settings(BaseModel):
    """A field's name is its flag, and its description the help. A wrong name or value is an `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            fault = error.errors()[0]
            if fault["type"] == "extra_forbidden":
                names = ", ".join(type(self).model_fields)
                raise InputError(f"there is no setting {fault['loc'][0]}; there are: {names}") from None
            words = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
            raise InputError(f"{fault['loc'][0]} {words}, not {fault['input']!r}") from None

    @classmethod
    def with_default(cls, name: str, default: Any) -> Any:
        """That field with another default, for a subclass."""
        return Field(default, description=cls.model_fields[name].description)


def setting(default: Any, meaning: str) -> Any:
    return Field(default, description=meaning)


def must_be(words: str) -> WrapValidator:
    """Replaces pydantic's wording. It also refuses True and False, which would pass as numbers."""

    def validate(value: Any, handler: Callable[[Any], Any]) -> Any:
        if isinstance(value, bool):
            raise ValueError(f"must be {words}")
        try:
            return handler(value)
        except (ValueError, yaml.YAMLError):
            raise ValueError(f"must be {words}") from None

    return WrapValidator(validate)


def _split(value: Any) -> Any:
    return value.strip("[]").split(",") if isinstance(value, str) else value


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError
    return bounds


def _by_name(value: Any) -> Any:
    """YAML would read the name of a folder such as 007 or no as a number or a switch."""
    mapping = yaml.load(value, yaml.BaseLoader) if isinstance(value, str) else value
    return {str(name): weight for name, weight in mapping.items()} if isinstance(mapping, dict) else mapping


def _absolute(path: Path | None) -> Path | None:
    return None if path is None else path.expanduser().absolute()


def range_within(least: float, most: float) -> AfterValidator:
    """For a `Range` whose bounds are limited."""

    def validate(bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] < least or bounds[1] > most:
            raise ValueError(f"must lie within {least:g} to {most:g}")
        return bounds

    return AfterValidator(validate)


_Finite = Annotated[float, Field(allow_inf_nan=False)]
Count = Annotated[int, Field(gt=0), must_be("a whole number above zero")]
Amount = Annotated[_Finite, Field(ge=0), must_be("a number, zero or more")]
Positive = Annotated[_Finite, Field(gt=0), must_be("a number above zero")]
Share = Annotated[_Finite, Field(ge=0, le=1), must_be("a number between 0 and 1")]
Range = Annotated[
    tuple[_Finite, _Finite],
    BeforeValidator(_split),
    AfterValidator(_ascending),
    must_be("two numbers, the lower first"),
]
Weights = Annotated[
    dict[str, Amount] | None,
    BeforeValidator(_by_name),
    must_be("a number for each folder, as in {read: 4, children: 1}"),
]
Location = Annotated[Path | None, AfterValidator(_absolute), must_be("a path")]
