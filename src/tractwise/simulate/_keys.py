"""The keys of an experiment. A table's keys are the keyword-only arguments of a function.

Each argument's annotation holds the rule that checks it and brings it to μm, ms and mT/m.
"""

import difflib
import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Annotated, Any, TypeVar, get_args

import numpy as np

from tractwise._runtime.errors import OptionError, check_choice, check_count
from tractwise._runtime.method_table import MethodTable
from tractwise._runtime.types import Array

Result = TypeVar("Result")
Rule = Callable[[str, Any], Any]

_NUMBER_WITH_UNIT = re.compile(
    r"\s*([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|inf))\s*(.*)", re.ASCII
)
_SPELLING = str.maketrans({"μ": "u", "µ": "u", "²": "2", "^": "", " ": "", "\xa0": ""})


@dataclass(frozen=True, eq=False)
class Quantity:
    """A number in the first of `units`, or text with any of them.

    A bare number outside `usual` is refused, since it was most likely meant in another unit.
    """

    units: Mapping[str, float]
    usual: tuple[float, float] = (0.0, math.inf)
    low: float = 0.0
    high: float = 1e12
    above: bool = True

    def but(self, **changes: Any) -> "Quantity":
        """Return a copy with other limits."""
        return replace(self, **changes)

    def __call__(self, key: str, value: Any) -> float:
        default_unit, given_unit = next(iter(self.units)), ""
        if isinstance(value, str) and (match := _NUMBER_WITH_UNIT.fullmatch(value)):
            number, given_unit = float(match[1]), match[2].translate(_SPELLING)
            given_unit = {unit.lower(): unit for unit in self.units}.get(
                given_unit.lower(), given_unit
            )
            if given_unit and given_unit not in self.units:
                known = ", ".join(filter(None, self.units)) or "none"
                hint = " Write a decimal point." if given_unit[0] == "," else ""
                raise OptionError(
                    f"{key} = {value!r} has the unit {match[2]!r}, not one of: {known}.{hint}"
                )
            number *= self.units.get(given_unit, 1.0)
        elif isinstance(value, Real) and not isinstance(value, bool):
            number = float(value)
        else:
            in_unit = f" in {default_unit}" if default_unit else ""
            raise OptionError(f"{key} must be a number{in_unit}, not {value!r}.")
        if not self.low <= number <= self.high or (self.above and number == self.low):
            upper = f" and at most {self.high:g}" if self.high < 1e12 else ""
            lower = "above" if self.above else "at least"
            raise OptionError(f"{key} must be {lower} {self.low:g}{upper}, not {value!r}.")
        if not given_unit and 0 < abs(number) < math.inf:
            if self.usual[0] <= abs(number) <= self.usual[1]:
                return number
            raise OptionError(
                f"{key} = {value} is far from usual in {default_unit}. Write it with its unit, as "
                f'"{value} UNIT", where UNIT is one of: {", ".join(self.units)}.'
            )
        return number


def is_number(text: str) -> bool:
    """Tell whether text is a number with no unit."""
    return bool((match := _NUMBER_WITH_UNIT.fullmatch(text)) and not match[2])


def whole(low: int, high: int = 10**9) -> Rule:
    """Make the rule for an integer from `low` to `high`."""

    def rule(key: str, value: Any) -> int:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        check_count(key, str(value) if isinstance(value, bool) else value, low)  # type: ignore[arg-type]
        if value > high:
            raise OptionError(f"{key} must be at most {high:,}, not {value:,}.")
        return int(value)

    return rule


def one_of(*choices: str) -> Rule:
    """Make the rule for a choice among strings."""

    def rule(key: str, value: Any) -> str:
        check_choice(key, value if isinstance(value, str) else str(value), choices)
        return value

    return rule


def several(each: Rule, *lengths: int) -> Rule:
    """Make the rule of a list with one of `lengths`. One value is a list of one."""

    def rule(key: str, value: Any) -> Array:
        values = list(value) if is_list(value) else [value]
        if not values or (lengths and len(values) not in lengths):
            counts = " or ".join(map(str, lengths)) or "one or more"
            raise OptionError(f"{key} needs {counts} values, not {value!r}.")
        return np.array([each(key, item) for item in values])

    return rule


def is_list(value: Any) -> bool:
    """Tell a list of any kind from one value."""
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def yes_or_no(key: str, value: Any) -> bool:
    """Check a boolean."""
    if not isinstance(value, bool):
        raise OptionError(f"{key} must be true or false, not {value!r}.")
    return value


def unit_vectors(key: str, value: Any) -> Array | int:
    """Check one direction or a list of them, or their number."""
    if isinstance(value, Integral):
        return whole(1, 2000)(key, value)
    is_one = is_list(value) and len(value) and not is_list(value[0])
    vectors = several(several(NUMBER, 3))(key, [value] if is_one else value)
    if not vectors.any(axis=1).all():
        raise OptionError(f"{key} holds 0, 0, 0, which is no direction.")
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


NUMBER = Quantity({"": 1}, low=-1e12)
LENGTH = Quantity({"um": 1, "nm": 1e-3, "mm": 1e3, "m": 1e6}, (0.02, 1e4))
TIME = Quantity({"ms": 1, "us": 1e-3, "s": 1e3}, (0.2, 1e5))
DIFFUSIVITY = Quantity({"um2/ms": 1, "mm2/s": 1e3, "cm2/s": 1e5, "m2/s": 1e9}, (0.01, 10))
STRENGTH = Quantity({"mT/m": 1, "T/m": 1e3, "G/cm": 10}, (1, 1e5))
B_VALUE = Quantity({"s/mm2": 1, "ms/um2": 1e3, "s/m2": 1e-6}, (20, 1e6))
SPEED = Quantity(
    {"um/ms": 1, "um/s": 1e-3, "mm/s": 1, "cm/s": 10, "m/s": 1e3},
    (1e-4, math.inf),
    high=math.inf,
    above=False,
)
WAVE_NUMBER = Quantity({"1/um": 1, "1/mm": 1e-3, "1/m": 1e-6}, (0.0, 10), above=False)
COORDINATE = LENGTH.but(usual=(0.0, 1e4), low=-1e12)
FRACTION = Quantity({"": 1, "%": 0.01}, high=1)

Length = Annotated[float, LENGTH]
Spread = Annotated[float, LENGTH.but(usual=(1e-3, 1e4), above=False)]
Fraction = Annotated[float, FRACTION]
Speed = Annotated[float, SPEED]
Count = Annotated[int, whole(1)]
Seed = Annotated[int, whole(0, 2**63)]


def from_table(function: Callable[..., Result], table: Any, name: str, *first: Any) -> Result:
    """Call `function` with a table's checked values. `name` is the table's, if it has one."""
    if not isinstance(table, Mapping):
        raise OptionError(f"{name or 'An experiment'} must be a table of keys, not {table!r}.")
    keys, prefix = keys_of(function), f"{name}." if name else ""
    for key in table:
        if key not in keys:
            matches = difflib.get_close_matches(str(key).lower(), keys, 1)
            raise OptionError(
                f"Unknown key {prefix + str(key)!r}.{f' Is it {matches[0]!r}?' if matches else ''} "
                f"The keys there are: {', '.join(keys) or 'none'}."
            )
    values = {}
    for key, parameter in keys.items():
        if key in table:
            rule = _rule(parameter.annotation)
            values[key] = rule(prefix + key, table[key]) if rule else table[key]
        elif parameter.default is parameter.empty:
            raise OptionError(f"The key {prefix + key!r} is missing.")
    return function(*first, **values)


def from_kind(kinds: MethodTable, geometry: Any, *first: Any) -> Any:
    """Do as `from_table` with the function that the table's ``kind`` names."""
    kind, rest = split_kind(geometry)
    return from_table(kinds.get(kind), rest, "geometry", *first)


def split_kind(geometry: Any) -> tuple[str, dict[str, Any]]:
    """Return a geometry's kind, and its other keys."""
    if not isinstance(geometry, Mapping) or "kind" not in geometry:
        raise OptionError("The key 'geometry.kind' is missing: under [geometry], kind = \"disk\".")
    return str(geometry["kind"]), {key: value for key, value in geometry.items() if key != "kind"}


def keys_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return a function's keyword-only arguments."""
    parameters = inspect.signature(function).parameters
    return {key: p for key, p in parameters.items() if p.kind is p.KEYWORD_ONLY}


def _rule(annotation: Any) -> Rule | None:
    marked = (hint for hint in (annotation, *get_args(annotation)) if hasattr(hint, "__metadata__"))
    return next((hint.__metadata__[0] for hint in marked), None)


def swept(experiment: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield the experiment for each value of its ``[sweep]``, and that value under its key."""
    if not isinstance(experiment, Mapping):
        raise OptionError("An experiment is a mapping; tractwise.io.load_experiment reads one.")
    rest = {key: value for key, value in experiment.items() if key != "sweep"}
    path, values = [], experiment.get("sweep")
    if values is None:
        yield rest, {}
        return
    while isinstance(values, Mapping) and len(values) == 1:
        key, values = next(iter(values.items()))
        path += str(key).split(".")
    if not (path and is_list(values) and len(values)) or path[0] == "sequence":
        raise OptionError(
            "sweep takes one key and its list of values, such as geometry.fraction = [0.5, 0.7]. "
            "The keys of sequence take lists themselves."
        )
    for value in values:
        yield _with_value(rest, path, value), {path[-1]: value}


def _with_value(table: Any, path: list[str], value: Any) -> dict[str, Any]:
    copy = dict(table) if isinstance(table, Mapping) else {}
    return {**copy, path[0]: _with_value(copy.get(path[0]), path[1:], value) if path[1:] else value}


def as_cells(label: Mapping[str, Any]) -> dict[str, Any]:
    """Return a sweep's value as it was written, for a cell of a table."""
    return {key: value if isinstance(value, Real) else str(value) for key, value in label.items()}
