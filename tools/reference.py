"""Write docs/commands.md and docs/api.md from the code: ``python tools/reference.py``."""

import inspect
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import is_dataclass
from functools import cached_property
from importlib import import_module
from itertools import groupby
from pathlib import Path
from textwrap import dedent, fill

import typer

import tractwise as tw
from tractwise.cli._command import command
from tractwise.cli._main import app

DOCS = Path(__file__).parents[1] / "docs"
NOTE = "<!-- Written by tools/reference.py. Edit the code, and run that again. -->"
_MOST = 0.75  # of a group's options, with which a command counts as taking the group


def pages() -> dict[str, str]:
    """Return the text of each generated page."""
    made = {"commands.md": command_page(), "api.md": api_page()}
    return {name: "\n\n".join(filter(None, parts)) + "\n" for name, parts in made.items()}


def anchor(heading: str) -> str:
    """Return what a link to a heading ends in."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def commands(group=None, words=()) -> Iterator:
    """Yield each command's name and parser."""
    for name, found in (group or typer.main.get_command(app)).commands.items():
        if hasattr(found, "commands"):
            yield from commands(found, (*words, name))
        else:
            yield " ".join((*words, name)), found


def command_page() -> Iterator[str]:
    """Yield the paragraphs of the command reference."""
    parsers, groups = dict(commands()), _option_groups()
    split = {name: _split(_rows(parser), groups) for name, parser in parsers.items()}
    uses = Counter(title for _, taken in split.values() for title in taken)
    groups = {title: rows for title, rows in groups.items() if uses[title] > 1}
    shared = _rows(_parser_of())

    yield from ("# Commands", NOTE)
    yield (
        "[Conventions](conventions.md) explains SCAN, FIELD and REGION, and what every command\n"
        f"does with {', '.join(f'`{name}`' for name in shared)}."
    )
    yield _table(
        ("Command", "What it does"),
        [(_link(name, f"`{name}`"), _paragraphs(p.help)[0]) for name, p in parsers.items()],
    )
    for name, parser in parsers.items():
        own, taken = _split(_rows(parser), groups)
        usage = " ".join([f"tractwise {name}", *_usage(parser)])
        yield from (f"## {name}", f"```text\n{usage}\n```")
        for is_code, parts in groupby(parser.help.split("\n\n"), lambda part: "\b" in part):
            text = "\n".join(parts).replace("\b\n", "")  # the mark of what Typer leaves unwrapped
            prose = _wrapped(_plain(" ".join(text.split())))
            yield f"```text\n{dedent(text).strip()}\n```" if is_code else prose
        yield _option_table(row for key, row in own.items() if key not in shared)
        links = [
            _link(title, title.lower())
            + (f" (without {', '.join(f'`{key}`' for key in lacks)})" if lacks else "")
            for title, lacks in taken.items()
        ]
        yield f"It also takes the {', '.join(links)}." if links else ""
    yield "## Options of several commands"
    for title, rows in groups.items():
        yield from (f"### {title}", _option_table(rows.values()))


def _parser_of(group=None):
    """Return a command that takes a group of options, beside those of every command."""

    def function(options: group): ...

    alone = typer.Typer(add_completion=False)
    alone.command()(command(function if group else lambda: None))
    return typer.main.get_command(alone)


def _option_groups() -> dict:
    """Return the rows of each dataclass of options by its title, the largest first."""
    modules = [m for name, m in sorted(sys.modules.items()) if name.startswith("tractwise.cli.")]
    shared = _rows(_parser_of())
    groups = {
        name.replace("Options", " options"): {
            key: row for key, row in _rows(_parser_of(kind)).items() if key not in shared
        }
        for module in modules
        for name, kind in vars(module).items()
        if re.fullmatch(r"[A-Z]\w+Options", name) and is_dataclass(kind)
    }
    return dict(sorted(groups.items(), key=lambda item: -len(item[1])))


def _split(rows: dict, groups: dict) -> tuple[dict, dict]:
    """Return the rows that are in no group, and what is lacking of each group that is taken."""
    taken = {}
    for title, group in groups.items():
        same = [key for key, row in group.items() if rows.get(key) == row]
        if len(same) >= _MOST * len(group):
            taken[title] = [key for key in group if key not in same and key not in rows]
            rows = {key: row for key, row in rows.items() if key not in same}
    return rows, taken


def _rows(parser) -> dict:
    rows = {}
    for p in sorted(parser.params, key=lambda p: p.param_type_name):
        if getattr(p, "hidden", False):
            continue
        text, _, default = (p.help or "").partition("[default: ")
        default = default.removesuffix("]")
        if p.param_type_name == "argument":
            key = written = p.metavar or p.name.upper()
        else:
            key = p.opts[0]
            written = ", ".join([*p.opts, *p.secondary_opts])
            written += "" if p.is_flag else f" {p.metavar or p.name.upper()}"
        if not default and p.default is not None and p.default is not False:
            default = f"{p.default:g}" if isinstance(p.default, float) else str(p.default)
            default = "on" if p.default is True else default
        rows[key] = (f"`{written}`", _plain(text.strip()), _plain(default))
    return rows


def _usage(parser) -> Iterator[str]:
    for p in parser.params:
        if p.param_type_name == "argument":
            word = (p.metavar or p.name.upper()).removesuffix("...") + "..." * (p.nargs < 0)
            yield word if p.required or word.startswith("[") else f"[{word}]"
    for p in parser.params:
        if p.param_type_name == "option" and p.required:
            yield f"{min(p.opts, key=len)} {p.metavar}"


def _option_table(rows) -> str:
    return _table(("Argument", "Meaning", "Default"), list(rows))


def api_page() -> Iterator[str]:
    """Yield the paragraphs of the API reference."""
    listed: dict[str, dict] = {}
    for name, value in sorted(public_names(), key=_functions_first):
        package = (
            name.split(".")[1]
            if name.count(".") > 1
            else inspect.unwrap(value).__module__.split(".")[1]
        )
        package = "core" if package.startswith("_") else package
        listed.setdefault(package, {})[name] = value
    listed = dict(sorted(listed.items()))
    yield from ("# Python API", NOTE)
    yield (
        "These are all the public names, after `import tractwise as tw`. Units and errors are "
        "under\n[Conventions](conventions.md), and `help()` adds the papers."
    )
    yield _table(
        ("Topic", "What it is for", "Names"),
        [
            (
                _link(package, package),
                _sections(import_module(f"tractwise.{package}"))[0][0],
                ", ".join(f"`{name.removeprefix('tw.')}`" for name in names),
            )
            for package, names in listed.items()
        ],
    )
    for package, names in listed.items():
        yield f"## {package}"
        for name, value in names.items():
            yield f"### {name}"
            yield from _entry(name, value)


def public_names(module=tw, prefix="tw") -> Iterator:
    """Yield each public name as it is typed, with its value."""
    for name in module.__all__:
        if inspect.ismodule(value := getattr(module, name)):
            yield from public_names(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", value


def _functions_first(item: tuple) -> tuple:
    *packages, name = item[0].split(".")
    return len(packages), name[0].isupper(), name


def _entry(name: str, value) -> Iterator[str]:
    if not callable(value):  # a type alias, whose docstring is Python's own
        yield f"`{re.sub(r'[a-z_.]+[.]', '', str(value))}`"
        return
    prose, items = _sections(value)
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        call = fill(name + _signature(value), 100, subsequent_indent="    ", break_on_hyphens=False)
        yield f"```text\n{call}\n```"
    yield _wrapped(" ".join(prose))
    if inspect.isclass(value):
        items += _members(value)
    yield "\n".join(_wrapped(f"- {item}", "  ") for item in items)


def _members(kind: type) -> Iterator[str]:
    public = [value for _, value in public_names()]
    found = {}
    for base in kind.__mro__:
        if base is kind or (base not in public and base.__module__.startswith("tractwise")):
            found = {**vars(base), **found}
    for name, member in found.items():
        if name.startswith("_"):
            continue
        if isinstance(member, property | cached_property):
            yield f"`.{name}`: {' '.join(_sections(member)[0][:1])}".removesuffix(": ")
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            method = getattr(kind, name)
            yield f"`.{name}{_signature(method)}`: {' '.join(_sections(method)[0][:1])}"


def _signature(value) -> str:
    signature = inspect.signature(value)
    bare = [p.replace(annotation=p.empty) for n, p in signature.parameters.items() if n != "self"]
    bare = [p for p in bare if not p.name.startswith("_")]
    text = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return re.sub(r"=<[^>]*>", "=...", text)


def _sections(value) -> tuple[list[str], list[str]]:
    """Return a NumPy docstring's paragraphs, and a line for each argument and result."""
    text = re.sub(r"\s+\[\d+\]_", "", inspect.getdoc(value) or "").replace("``", "`")
    opening, *rest = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", text)
    prose, items = _paragraphs(opening), []
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Notes":
            prose += _paragraphs(body)
        if title in ("Notes", "References", "Examples"):
            continue
        for entry in re.split(r"\n(?=\S)", body.strip()):
            head, _, words = entry.partition("\n")
            names, _, kind = head.partition(" : ")
            label = f"`{names}`" + (f" ({kind.removesuffix(', optional')})" if kind else "")
            if title in ("Returns", "Yields", "Raises"):
                label = f"{title} {label}"
            items.append(f"{label}: {' '.join(words.split())}".removesuffix(": "))
    return prose, items


def _paragraphs(text: str) -> list[str]:
    return [" ".join(part.split()) for part in text.split("\n\n") if part.strip()]


def _plain(text: str) -> str:
    """Keep Markdown from reading a help text as markup."""
    return re.sub(r"([*<\[])", r"\\\1", text)


def _wrapped(text: str, indent: str = "") -> str:
    held = re.sub(r" (?=[-+*>#=]+ |\d+[.)] )", "\0", text)  # at a line's start, these are markup
    lines = fill(
        held, 110, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
    return lines.replace("\0", " ")


def _link(heading: str, text: str) -> str:
    return f"[{text}](#{anchor(heading)})"


def _table(head: tuple, rows: list) -> str:
    lines = ["| " + " | ".join(c.replace("|", "\\|") for c in row) + " |" for row in (head, *rows)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]]) if rows else ""


if __name__ == "__main__":
    for page, content in pages().items():
        (DOCS / page).write_text(content, encoding="utf-8")
