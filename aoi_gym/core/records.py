"""Strict, frozen records whose errors read as one plain sentence."""

import inspect
import reprlib
import sys
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, TypeAdapter, ValidationError

from aoi_gym.core.errors import InputError, suggest

_Result = TypeVar("_Result")
Json = dict[str, Any]  # an object of a stored format, which docs/ describes


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {value}")
    return value


Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_refuse_bool)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_refuse_bool)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_refuse_bool)]
Fraction = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False), BeforeValidator(_refuse_bool)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_refuse_bool)]
PositiveCount = Annotated[int, Field(ge=1), BeforeValidator(_refuse_bool)]


def one_or_each(item: Any) -> PlainValidator:
    """Validate one `item` or a list of them, without the error per branch that a union would give."""
    one = TypeAdapter(item)
    each = TypeAdapter(tuple[item, ...])
    return PlainValidator(lambda value: (each if isinstance(value, list | tuple) else one).validate_python(value))


class Record(BaseModel):
    """A frozen model that refuses unknown keys and raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    def __init__(self, /, **fields: Any) -> None:
        known = type(self).model_fields
        for key in fields:
            if key not in known:
                raise InputError(f"unknown key {key!r}. {suggest(key, known)}")
        plain = {key: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for key, v in fields.items()}
        try:
            super().__init__(**plain)
        except ValidationError as error:
            raise InputError(_describe(error.errors()[0])) from None

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Unlike Pydantic's, this validates the changes, and works out again the defaults that follow from them."""
        twin = super().model_copy(deep=deep)
        if not update:
            return twin
        return type(self)(**{name: getattr(twin, name) for name in self.model_fields_set} | dict(update))


def _describe(error: Mapping[str, Any]) -> str:
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        message = "this key is required"
    else:
        expectation = {"tuple_type": "should be a list", "model_type": "should hold keys and values"}.get(
            error["type"], error["msg"].removeprefix("Input ")
        )
        message = f"{expectation}, got {reprlib.repr(error['input'])}"
    return f"{place}: {message}" if place else message


def whole_number(name: str, value: Any, least: int) -> int:
    """Return `value` as an int, or say why the argument `name` is refused."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} should be a whole number, {least} or more, got {value!r}")
    return int(value)


def check_one_per_node(name: str, value: Any, nodes: int) -> None:
    if isinstance(value, tuple) and len(value) != nodes:
        raise InputError(
            f"{name} lists {len(value)} values, but the scenario has {nodes} nodes. "
            "Give one value for all nodes, or one per node: the sources first, then the relays."
        )


def check_format(found: Any, newest: int, what: str) -> None:
    """Refuse stored data whose format version this release does not know."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(f"{what} has no valid format version (found {found!r}, expected {newest})")
    if found > newest:
        raise InputError(f"{what} has format {found}, and this release reads up to format {newest}. Upgrade aoi-gym.")


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """From Python 3.14 on, `inspect.signature` evaluates annotations, which may name what was never imported."""
    if sys.version_info >= (3, 14):
        import annotationlib

        return inspect.signature(function, annotation_format=annotationlib.Format.STRING)
    return inspect.signature(function)


def record_of_kind(described: Mapping[Any, Any], kinds: Mapping[str, Callable[..., _Result]]) -> _Result:
    """Return the record that a dict describes, of the class that its key `kind` names."""
    kind = described.get("kind")
    if not isinstance(kind, str) or kind not in kinds:
        problem = "the key 'kind' is missing" if kind is None else f"unknown kind {kind!r}"
        raise InputError(f"{problem}. {suggest(kind, kinds)}")
    return kinds[kind](**{str(key): item for key, item in described.items()})
