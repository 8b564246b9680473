"""The boundary of the library: what every public function does before its own work.

It lets paths and other libraries' objects stand in for ours, as each argument's annotation says;
it spells out ``**options`` in the signature; and it names a wrong argument or a misspelled keyword.
Calls within the project go to the functions themselves.
"""

import inspect
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from difflib import get_close_matches
from functools import wraps
from importlib import import_module
from inspect import Parameter
from typing import Any, TypeVar, cast

import lazy_loader

from tractwise._runtime.arguments import Arguments
from tractwise._runtime.errors import KeywordError, OptionError
from tractwise._runtime.method_table import MethodTable
from tractwise._runtime.options import Option

Function = TypeVar("Function", bound=Callable[..., Any])

_LOADED = {
    "load_region": "core.regions:Region",
    "load_tractogram": "core.tractogram:Tractogram",
    "load_scan": "core.scan:Scan",
}


def exports(package: str, file: str) -> tuple[Callable[[str], Any], Any, list[str]]:
    """Return a package's ``__getattr__``, ``__dir__`` and ``__all__``, from its stub."""
    load, listing, names = lazy_loader.attach_stub(package, file)

    def attribute(name: str) -> Any:
        found = load(name)
        if inspect.isfunction(found):
            found = public(found)
            found.__module__ = package  # where pickle looks for it
            setattr(sys.modules[package], name, found)
        return found

    return attribute, listing, names


def options_of(*sources: Any, without: Collection[str] = ()) -> Callable[[Function], Function]:
    """Say whose keywords a function's ``**options`` are: functions, classes or method tables.

    One that is not imported yet is given as ``"package.module:name"``.
    """

    def note(function: Function) -> Function:
        function._sources = sources, without  # type: ignore[attr-defined]
        return function

    return note


def public(function: Function) -> Function:
    """Put a function behind the boundary."""
    signature = _spelled_out(function)

    @wraps(function)
    def call(*given: Any, **keywords: Any) -> Any:
        unknown = [name for name in keywords if name not in signature.parameters]
        with ExitStack() as scratch:
            arguments = Arguments(signature, scratch)
            given, keywords = arguments.conformed(given, keywords)
            try:
                return function(*given, **keywords)
            except (TypeError, AttributeError, OptionError) as error:
                for name in unknown:
                    if repr(name) in str(error):
                        raise _misspelled(name, function, signature, error) from None
                if arguments.doubts and not isinstance(error, OptionError):
                    raise OptionError(arguments.doubts[0]) from error
                raise

    call.__signature__ = signature  # type: ignore[attr-defined]
    return cast(Function, call)


def _misspelled(
    name: str, function: Any, signature: inspect.Signature, error: Exception
) -> KeywordError:
    known = [
        p.name
        for p in signature.parameters.values()
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]
    near = get_close_matches(name, known, 2, 0.7)
    if isinstance(error, OptionError) and not near:
        return KeywordError(str(error))
    title = function.__qualname__.removesuffix(".__init__")
    hint = f"Did you mean {' or '.join(near)}?" if near else f"It has: {', '.join(known)}."
    return KeywordError(f"{title} has no option {name!r}. {hint}")


def _spelled_out(function: Any) -> inspect.Signature:
    signature = inspect.signature(function)
    if not hasattr(function, "_sources"):
        return signature
    *own, rest = signature.parameters.values()
    parameters = {parameter.name: parameter for parameter in own}
    sources, without = function._sources
    for parameter in _keywords(sources):
        if parameter.name not in without:
            parameters.setdefault(parameter.name, parameter)
    return signature.replace(parameters=[*parameters.values(), rest])


def _keywords(sources: Any) -> Iterator[Parameter]:
    for source in map(_imported, sources):
        if isinstance(source, MethodTable):
            for owners in source.owners().values():
                defaults = {option.default for option in owners.values()}
                option = next(iter(owners.values()))
                yield _parameter(option if len(defaults) == 1 else option.with_default(None))
        else:
            spelled = _spelled_out(source.__init__ if inspect.isclass(source) else source)
            yield from (p for p in spelled.parameters.values() if p.kind is p.KEYWORD_ONLY)


def _parameter(option: Option) -> Parameter:
    kind: Any = Parameter.empty
    if option.load in _LOADED:
        kind = _imported(_LOADED[option.load])
        kind = kind | list[kind] | None
    return Parameter(option.name, Parameter.KEYWORD_ONLY, default=option.default, annotation=kind)


def _imported(source: Any) -> Any:
    if not isinstance(source, str):
        return source
    module, name = source.split(":")
    return getattr(import_module(f"tractwise.{module}"), name)
