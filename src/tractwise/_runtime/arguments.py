"""Making the arguments of a call into what their annotations ask for."""

import os
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from inspect import Signature
from types import UnionType
from typing import Any, NamedTuple, TypeVar, Union, get_args, get_origin

from tractwise._runtime.errors import OptionError

_PLAIN = (str, bool, type(None), os.PathLike)
_LIBRARIES = ("nibabel", "dipy")


class _Wanted(NamedTuple):
    """An annotation's members: our classes, plain ones, containers of ours, and if it has more."""

    own: tuple[type, ...]
    plain: tuple[type, ...]
    containers: tuple[Any, ...]
    has_more: bool


class Arguments:
    """Conforms those of one call. `doubts` names objects of ours that are of another class."""

    def __init__(self, signature: Signature, scratch: ExitStack) -> None:
        self._signature, self._scratch = signature, scratch
        self.doubts: list[str] = []

    def conformed(self, given: tuple[Any, ...], keywords: Mapping[str, Any]) -> tuple[Any, Any]:
        """Return the positional arguments and the keywords."""
        parameters = self._signature.parameters
        if len(given) > 1 and next(iter(parameters), "") == "scan" and _is_table(given[1]):
            given = given[:2], *given[2:]
        if "bvec" in parameters and (
            any(map(_is_foreign, (*given, *keywords.values())))
            or hasattr(keywords.get("bvec"), "dtype")
        ):
            given, keywords = _foreign().with_fsl_files(given, keywords, self._scratch)
        places = [
            p for p in parameters.values() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.VAR_POSITIONAL)
        ]
        if places and places[-1].kind is places[-1].VAR_POSITIONAL:
            places += places[-1:] * len(given)
        values = [self._one(x, p.annotation, p.name) for x, p in zip(given, places, strict=False)]
        named = {
            name: self._one(value, parameters[name].annotation, name)
            if name in parameters
            else value
            for name, value in keywords.items()
        }
        return (*values, *given[len(values) :]), named

    def _one(self, value: Any, annotation: Any, name: str) -> Any:
        own, plain, containers, _ = _wanted(annotation)
        if _is_foreign(value) or (isinstance(value, tuple) and value and _is_table(value[-1])):
            takes_path = not own and os.PathLike in plain
            if takes_path or own or annotation is Any:
                return _foreign().converted(value, own, name, self._scratch if takes_path else None)
        if not (own or containers) or isinstance(value, own):
            return value
        if isinstance(value, str | os.PathLike) and own and os.PathLike not in plain:
            is_word = str in plain and isinstance(value, str) and value.isidentifier()
            return value if is_word else _foreign().loaded(value, own, name)
        if isinstance(value, plain):
            return value
        return self._many(value, annotation, name)

    def _many(self, value: Any, annotation: Any, name: str) -> Any:
        own, _, containers, has_more = _wanted(annotation)
        for container in containers:
            kind, inner = get_origin(container), get_args(container)
            if kind is Mapping:
                if isinstance(value, Mapping):
                    return {
                        key: self._one(x, inner[1], f"{name}[{key!r}]") for key, x in value.items()
                    }
            elif kind is tuple and isinstance(value, tuple | list) and len(value) == len(inner):
                return tuple(self._one(x, part, name) for x, part in zip(value, inner, strict=True))
            elif isinstance(value, list | tuple | set | ValuesView):
                return [self._one(x, inner[0], name) for x in value]
            elif isinstance(value, Iterator):
                return (self._one(x, inner[0], name) for x in value)
            elif (
                isinstance(value, Iterable)
                and not isinstance(value, str | Mapping)
                and not hasattr(value, "dtype")
            ):
                return value
        if has_more or _is_ours(
            type(value)
        ):  # many functions take more than they say, or explain better
            self.doubts.append(_refusal(value, own, containers, name))
            return value
        raise OptionError(_refusal(value, own, containers, name))


def _refusal(value: Any, own: tuple[type, ...], containers: tuple[Any, ...], name: str) -> str:
    kinds = [kind.__name__.replace("OnGrid", "Image") for kind in own]
    for container in containers:
        inner = " or ".join(kind.__name__ for kind in _wanted(get_args(container)[-1]).own)
        kinds.append(
            f"{'dict' if get_origin(container) is Mapping else 'list'} of {inner or 'those'}"
        )
    text = f"`{name}` takes {' or '.join(kinds)}, not {type(value).__name__}."
    if hasattr(value, "dtype") or isinstance(value, list):
        if "Tractogram" in kinds:
            return f"{text} Tractogram.from_streamlines makes one of points in world mm."
        return (
            f"{text} An array needs its place: Image(array, affine), or Scan(array, affine, table)."
        )
    return text


@cache
def _wanted(annotation: Any) -> _Wanted:
    members = list(_members(annotation))
    own = tuple(filter(_is_ours, members))
    plain = tuple(kind for x in members if (kind := get_origin(x) or x) in _PLAIN)
    containers = tuple(filter(_holds_ours, members))
    return _Wanted(own, plain, containers, len(own + plain + containers) < len(members))


def _holds_ours(member: Any) -> bool:
    kind = get_origin(member)
    if not (isinstance(kind, type) and issubclass(kind, Iterable)):
        return False
    return any(inner.own or inner.containers for inner in map(_wanted, get_args(member)))


def _members(annotation: Any) -> Iterator[Any]:
    if isinstance(annotation, TypeVar):
        parts = annotation.__constraints__ or (annotation.__bound__,)
    elif get_origin(annotation) in (Union, UnionType):
        parts = get_args(annotation)
    else:
        yield annotation
        return
    for part in parts:
        yield from _members(part)


def _is_ours(kind: Any) -> bool:
    return isinstance(kind, type) and (
        kind.__module__.startswith("tractwise") or kind.__name__ == "DataFrame"
    )


def _is_foreign(value: Any) -> bool:
    return any(kind.__module__.partition(".")[0] in _LIBRARIES for kind in type(value).__mro__)


def _is_table(value: Any) -> bool:
    return hasattr(value, "bvals") and not hasattr(value, "data")


def _foreign() -> Any:
    return import_module("tractwise.io.foreign")  # by name, since it lies in a higher layer
