"""The table that lists a family of methods without importing them."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from tractwise._runtime.errors import OptionError, check_choice


def keyword_defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """Return a function's keyword-only arguments with their defaults."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


class Method(NamedTuple):
    """A function, as ``module:name`` within its family's package, and the paper to cite."""

    function: str
    paper: str = ""


class MethodTable:
    """The methods of one family. A method's own options are its keyword-only arguments."""

    def __init__(self, family: str, package: str, methods: Mapping[str, Method]) -> None:
        self.family = family
        self._package = package
        self._methods = methods

    def __iter__(self) -> Iterator[str]:
        return iter(self._methods)

    def __str__(self) -> str:
        return ", ".join(self)

    def paper(self, name: str) -> str:
        """Return the citation of a method."""
        return self._methods[name].paper

    @property
    def papers(self) -> list[str]:
        """The citations of all its methods."""
        return [method.paper for method in self._methods.values() if method.paper]

    def defaults(self, name: str) -> dict[str, Any]:
        """Return a method's own options with their defaults."""
        return keyword_defaults(self._function(name))

    def get(self, name: str, /, **options: Any) -> Callable[..., Any]:
        """Return the method `name` with `options` filled in, or say what is wrong with them."""
        known = self.defaults(name)
        for option in options:
            if option not in known:
                own = f"Its own options are: {', '.join(known)}." if known else ""
                raise OptionError(
                    f"The {self.family} {name!r} has no option {option!r}. {own}".strip()
                )
        return partial(self._function(name), **options)

    def _function(self, name: str) -> Callable[..., Any]:
        check_choice(self.family, name, self._methods)
        module, function = self._methods[name].function.split(":")
        return getattr(import_module(f"{self._package}.{module}"), function)
