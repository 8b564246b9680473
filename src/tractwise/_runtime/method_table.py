"""The table that lists a family of methods without importing them."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any, Generic, TypeVar

from tractwise._runtime.errors import OptionError, check_choice
from tractwise._runtime.options import Option


def keyword_defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """Return a function's keyword-only arguments with their defaults."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


@dataclass(frozen=True)
class Method:
    """A function, or its ``module:name`` within the table's package; its paper; its options.

    The options are keyword-only arguments of the function, which gets each of them. Any further
    ones have their defaults in its signature, and no flag. `words` is what a paper calls it.
    """

    function: str | Callable[..., Any]
    paper: str = ""
    options: Sequence[Option] = ()
    words: str = field(default="", kw_only=True)


Entry = TypeVar("Entry", bound=Method)


class MethodTable(Generic[Entry]):
    """The methods of one family, by name. A family with traits has a subclass of `Method`."""

    def __init__(self, family: str, package: str, methods: Mapping[str, Entry]) -> None:
        self.family = family
        self._package = package
        self._methods = dict(methods)

    def __iter__(self) -> Iterator[str]:
        return iter(self._methods)

    def __str__(self) -> str:
        return ", ".join(self)

    def __getitem__(self, name: str) -> Entry:
        check_choice(self.family, name, self._methods)
        return self._methods[name]

    def add(self, name: str, method: Entry) -> None:
        """List a further method."""
        self._methods[name] = method

    @property
    def papers(self) -> list[str]:
        """The citations of all its methods."""
        return [method.paper for method in self._methods.values() if method.paper]

    def owners(self) -> dict[str, dict[str, Option]]:
        """Return, for each declared option's name, how each method that has it declares it."""
        declarations: dict[str, dict[str, Option]] = {}
        for name, method in self._methods.items():
            for option in method.options:
                declarations.setdefault(option.name, {})[name] = option
        return declarations

    def defaults(self, name: str) -> dict[str, Any]:
        """Return a method's own options with their defaults."""
        declared = {option.name: option.default for option in self[name].options}
        return keyword_defaults(self.load(self[name].function)) | declared

    def get(self, name: str, /, **options: Any) -> Callable[..., Any]:
        """Return the method `name` with `options` filled in, or say what is wrong with them."""
        known = self.defaults(name)
        for option in options:
            if option not in known:
                hint = f"Its own options are: {', '.join(known)}." if known else ""
                raise OptionError(
                    f"The {self.family} {name!r} has no option {option!r}. {hint}".strip()
                )
        declared = {option.name: option.default for option in self[name].options}
        return partial(self.load(self[name].function), **(declared | options))

    def load(self, function: str | Callable[..., Any]) -> Callable[..., Any]:
        """Import a function that the table names."""
        if callable(function):
            return function
        module, name = function.split(":")
        return getattr(import_module(f"{self._package}.{module}"), name)
