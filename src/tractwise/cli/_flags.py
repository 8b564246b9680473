"""Flags made from the options that the library declares."""

import inspect
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, ClassVar

import typer

import tractwise as tw
from tractwise._runtime.errors import OptionError
from tractwise._runtime.method_table import MethodTable
from tractwise._runtime.options import AdultLength, Option
from tractwise.cli._command import given

_TYPES: dict[str, type] = {
    **dict.fromkeys(("N", "K", "L"), int),
    **dict.fromkeys(("NAME", "NAME...", "AXIS", "REGION", "TISSUES"), str),
    **dict.fromkeys(("FILE", "IMAGE", "SCAN", "TRACTS"), Path),
}  # by unit; any other unit is a float


class Flags:
    """A group of a command's flags. A subclass becomes a dataclass with a field per option."""

    declared: ClassVar[dict[str, Option]]

    def __init_subclass__(cls, options: Iterable[Option], without: Collection[str] = ()) -> None:
        cls.declared = {option.name: option for option in options if option.name not in without}
        extra_fields = inspect.get_annotations(cls)
        cls.__annotations__ = {
            name: _annotation(o) for name, o in cls.declared.items()
        } | extra_fields
        for name, option in cls.declared.items():
            setattr(cls, name, None if option.unset or option.default == () else option.default)
        dataclass(cls)

    def arguments(self) -> dict[str, Any]:
        """Return the options that were given, as the library's keywords."""
        return {
            name: parsed(self.declared[name], value) if name in self.declared else value
            for name, value in given(self).items()
        }


def of_methods(table: MethodTable[Any], *, with_defaults: bool = False) -> Iterator[Option]:
    """Yield the options of a table's methods, each with help that names its methods.

    A flag that is not given is left to the method. `with_defaults` suits only a table whose
    methods share no option.
    """
    for owners in table.owners().values():
        first = next(iter(owners.values()))
        lacking = [name for name in table if name not in owners]
        names = (
            f"All but {lacking[0]}" if len(lacking) == 1 and len(owners) > 2 else ", ".join(owners)
        )
        option = replace(first, help=f"{names}: {first.help[0].lower()}{first.help[1:]}")
        if with_defaults or isinstance(option.default, bool):
            yield option
            continue
        others = [
            f"{name}: {variant.default_text}"
            for name, variant in owners.items()
            if variant.default != first.default
        ]
        yield replace(option, unset="; ".join([first.default_text, *others]))


def numbers(name: str, text: str, form: str) -> list[Any]:
    """Read the value of an option that is written as `form` is, such as X,Y,Z or N|X,Y,Z."""
    kind, words = (int, "whole numbers") if form.startswith("N") else (float, "the numbers")
    with suppress(ValueError):
        values = [kind(part) for part in text.split(",")]
        if len(values) in (variant.count(",") + 1 for variant in form.split("|")):
            return values
    raise OptionError(f"--{name.replace('_', '-')} takes {words} {form}, not {text!r}.")


def _annotation(option: Option) -> Any:
    kind: Any = str if "," in option.unit else _TYPES.get(option.unit, float)
    text, names = option.help, [f"--{option.name.replace('_', '-')}"]
    if isinstance(option.default, bool):
        kind = bool
        if option.default:  # Typer then adds a --no- form
            names = []
    elif option.default == ():
        kind = list[kind]
        if not option.unit.endswith("..."):
            text += " Repeatable."
    if isinstance(option.default, AdultLength):
        text += " The default follows the anatomy's size."
    if option.unset:
        text += f"  [default: {option.unset}]"
    return Annotated[kind | None, typer.Option(*names, metavar=option.unit or None, help=text)]


def parsed(option: Option, value: Any) -> Any:
    """Turn a flag's text into the library's value."""
    if option.load and not (value in option.words and not Path(value).exists()):
        load = attrgetter(option.load)(tw)
        return [load(item) for item in value] if isinstance(value, list) else load(value)
    return numbers(option.name, value, option.unit) if "," in option.unit else value
