"""The errors that bad input raises, and the checks of options that raise them."""

import math
from collections.abc import Collection
from numbers import Integral, Real


class TractwiseError(Exception):
    """Bad input. The message names the cause and, where there is one, the fix."""


class FileError(TractwiseError):
    """A file is missing, damaged or not of the kind that was asked for."""


class GradientError(TractwiseError):
    """A gradient table is wrong, or cannot support the work asked of it."""


class DataError(TractwiseError, ValueError):
    """An image, region or tractogram cannot support the work asked of it."""


class RegistrationError(TractwiseError):
    """Two images could not be brought to agree. No transform is given for them."""


class OptionError(TractwiseError, ValueError):
    """An option has a value that makes no sense."""


class KeywordError(OptionError, TypeError):
    """A function has no option of that name."""


class OutputError(TractwiseError):
    """An output exists already or cannot be written."""


def check_range(
    name: str, value: float, low: float, high: float = math.inf, *, above: bool = False
) -> None:
    """Require a finite number from `low` (left out if `above`) to `high`."""
    is_number = isinstance(value, Real) and math.isfinite(value)
    if is_number and low <= value <= high and not (above and value == low):
        return
    bounds = f"above {low:g}" if above else f"at least {low:g}"
    if high < math.inf:
        bounds += f" and at most {high:g}"
    raise OptionError(f"{name} must be a number {bounds}, not {value!r}.")


def check_count(name: str, value: int, low: int = 1) -> None:
    """Require a whole number of at least `low`."""
    if not isinstance(value, Integral) or value < low:
        raise OptionError(f"{name} must be a whole number of at least {low}, not {value!r}.")


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    """Require one of `choices`."""
    if value not in choices:
        raise OptionError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
