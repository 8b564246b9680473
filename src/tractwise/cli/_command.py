"""What all commands share: common flags, groups of options, and the way results are printed."""

import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, fields, is_dataclass
from typing import Annotated, Any, NamedTuple, get_args

from typer import Exit, Option
from typer.core import TyperCommand
from typer.models import OptionInfo

from tractwise._runtime.errors import OptionError
from tractwise._runtime.findings import Findings, as_flags, collect_findings
from tractwise._runtime.options import AdultLength
from tractwise.cli._help import HELP_ALL, write_parameters
from tractwise.cli._terminal import printable, showing_messages

command_line: ContextVar[list[str] | None] = ContextVar("command_line", default=None)
_typed: ContextVar[Sequence[str]] = ContextVar("typed", default=())  # the parameters given


@dataclass
class Shared:
    """For every command."""

    threads: Annotated[
        int | None, Option(metavar="N", help="Threads to use.  [default: all cores]")
    ] = None
    force: Annotated[bool, Option("--force", help="Replace existing outputs.")] = False
    quiet: Annotated[bool, Option("--quiet", help="No progress, notices or summary.")] = False
    json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False


class Outcome(NamedTuple):
    """A command's result, as JSON data and as text. --quiet omits text that is a summary."""

    data: Any
    text: str
    is_summary: bool = True
    code: int = 0


class Parser(TyperCommand):
    """Notes the order of the options, and lets one whose metavar ends in ... take many words."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse a command line."""
        if HELP_ALL in args:
            ctx.meta[HELP_ALL], args = True, ["--help"]
        greedy = {name for p in self.params if (p.metavar or "").endswith("...") for name in p.opts}
        words: list[str] = []
        for word in args:
            if (
                len(words) > 1
                and words[-2] in greedy
                and re.fullmatch(r"(?!(participant|group)$)\w[\w,+-]*", word)
            ):
                words.append(words[-2])
            words.append(word)
        ctx.meta["order"] = [p.name for p in self.make_parser(ctx).parse_args(args=list(words))[2]]
        _typed.set(ctx.meta["order"])
        return super().parse_args(ctx, words)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Show the arguments and the required options, alike in every release of Typer."""
        pieces = []
        for p in sorted(self.params, key=lambda p: p.param_type_name):
            if p.param_type_name == "argument":
                word = (p.metavar or "").removesuffix("...") + "..." * (p.nargs < 0)
                pieces.append(word if p.required else f"[{word}]")
            elif p.required:
                pieces.append(f"{p.opts[-1]} {p.metavar}")
        return [*pieces, "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the options in their groups."""
        main = () if HELP_ALL in ctx.meta else getattr(self.callback, "main_options", ())
        write_parameters(self.get_params(ctx), ctx, formatter, main)


def main_options(flags: str) -> Callable[[Any], Any]:
    """Show only these flags, in this order, in the help of a command that has very many."""

    def note(function: Any) -> Any:
        function.main_options = flags.split()
        return function

    return note


def command(function: Callable[..., Outcome]) -> Callable[..., None]:
    """Give Typer a function in which each dataclass argument is spread into its fields."""
    declared = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        n: p.annotation for n, p in declared.items() if is_dataclass(p.annotation)
    }
    groups["shared"] = Shared
    parameters = [p for name, p in declared.items() if name not in groups]
    parameters += [p for group in groups.values() for p in _under_heading(group)]

    def call(**values: Any) -> None:
        from tractwise._runtime.threads import set_threads
        from tractwise.io.provenance import recording
        from tractwise.io.text import to_json

        for parameter in parameters:  # Typer has made a plain float of it
            if isinstance(parameter.default, AdultLength) and parameter.name not in _typed.get():
                values[parameter.name] = parameter.default
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        shared = values["shared"]
        try:
            set_threads(shared.threads)
            with (
                showing_messages(shared.quiet),
                collect_findings() as findings,
                recording(command_line.get()),
            ):
                outcome = function(**{name: values[name] for name in declared})
        except OptionError as error:
            raise OptionError(_with_flags(str(error), parameters)) from error
        if outcome.data is None:  # the command has printed its own output
            return
        if shared.json:
            print(to_json(_findings_with_flags(_with_findings(outcome.data, findings))))
        elif not (shared.quiet and outcome.is_summary):
            print(printable(outcome.text))
        if outcome.code:
            raise Exit(outcome.code)

    # The mark keeps an indented paragraph, such as an example, from being wrapped.
    call.__doc__ = (inspect.getdoc(function) or "").replace("\n\n    ", "\n\n\b\n    ")
    call.__name__ = function.__name__
    call.__dict__.update(function.__dict__)
    call.__annotations__ = {p.name: p.annotation for p in parameters}
    call.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    return call


def _with_findings(data: Any, findings: Findings) -> Any:
    if not findings or not isinstance(data, dict):
        return data
    return {**data, "verdict": findings.verdict, "findings": findings.to_dicts()}


def _findings_with_flags(data: Any) -> Any:
    """Respell library keywords as flags in the findings of a result."""
    if not isinstance(data, dict):
        return data
    spelled = {key: _findings_with_flags(value) for key, value in data.items()}
    if isinstance(data.get("findings"), list):
        spelled["findings"] = [
            {**finding, "text": as_flags(finding["text"])} for finding in data["findings"]
        ]
    return spelled


def _under_heading(group: Any) -> Iterator[inspect.Parameter]:
    """List a group's options, which the help shows under its docstring."""
    for parameter in inspect.signature(group).parameters.values():
        kind, option = get_args(parameter.annotation)
        option = copy(option)
        option.rich_help_panel = group.__doc__.removesuffix(".")
        yield parameter.replace(annotation=Annotated[kind, option])


def _with_flags(message: str, parameters: list[inspect.Parameter]) -> str:
    """Spell the keywords in a message of the library as the user typed them."""
    flags = {
        p.name: f"--{p.name.replace('_', '-')}"
        for p in parameters
        if any(isinstance(part, OptionInfo) for part in get_args(p.annotation))
    }

    def spell(match: re.Match[str]) -> str:
        return re.sub(r"'?(\w+)'?", lambda word: flags.get(word[1], word[0]), match[0])

    return re.sub(r"^\w+(?= must )|(?<=no option )'\w+'|(?<=own options are: ).*", spell, message)


def given(options: Any) -> dict[str, Any]:
    """Return the fields of a group that differ from their defaults, which are the library's."""
    values = ((field, getattr(options, field.name)) for field in fields(options))
    return {
        field.name: value
        for field, value in values
        if value not in (field.default, [])
        or (isinstance(field.default, AdultLength) and value is not field.default)
    }


def was_typed(name: str) -> bool:
    """Tell whether the command line has a parameter, even at its default."""
    return name in _typed.get()
