"""Findings: the one list behind the terminal's notices, the JSON, the report and the verdict.

A message names a keyword as the library spells it, in backticks. `as_flags` respells it for the
command line.
"""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar
from functools import partial
from typing import Any, NamedTuple

from tractwise._runtime.messages import log

LEVELS = ("good", "note", "caution", "problem")
_LOGGED_AS = {"note": logging.WARNING, "caution": logging.ERROR, "problem": logging.ERROR}
_KEYWORD = re.compile(r"(?<![^\s(])`([a-z][a-z0-9_]*)(?:=(False|'[\w-]+'))?`(?![\w/]|\.\w)")
_OTHER_FLAGS = {
    "the atlas's `reference`": "--atlas-reference",
    "the field map's `units`": "--fieldmap-units",
    "its layout as `raw`": "--raw-shape and --raw-voxel-size",
    "`render_tiles`": "--tiles",
}


class Finding(NamedTuple):
    """One line of a verdict. `level` is ``"good"``, ``"caution"`` or ``"problem"``.

    The list of a whole run also has the level ``"note"``, which tells what was chosen or
    assumed and leaves the verdict as it is.
    """

    topic: str
    level: str
    text: str


class Findings(list[Finding]):
    """The findings of some work, in the order that they were made."""

    @property
    def gravest_first(self) -> list[Finding]:
        """The findings sorted by level, the gravest first."""
        return sorted(self, key=lambda finding: -LEVELS.index(finding.level))

    @property
    def judged(self) -> list[Finding]:
        """The findings that the verdict rests on, the gravest first."""
        return [finding for finding in self.gravest_first if finding.level != "note"]

    @property
    def verdict(self) -> str:
        """The gravest level: good, caution or problem."""
        return next((finding.level for finding in self.judged), "good")

    @property
    def warnings(self) -> "Findings":
        """The cautions and problems."""
        return Findings(finding for finding in self.judged if finding.level != "good")

    @property
    def notices(self) -> list[str]:
        """The text of all but the good ones."""
        return [finding.text for finding in self if finding.level != "good"]

    def to_lines(self) -> list[str]:
        """Return them as plain strings, which other tools' readers of sidecars accept."""
        return [f"{one.level}: {one.topic}: {' '.join(one.text.splitlines())}" for one in self]

    def to_dicts(self) -> list[dict[str, str]]:
        """Return the findings as dictionaries, the gravest first."""
        return [finding._asdict() for finding in self.gravest_first]


_findings: ContextVar[Findings | None] = ContextVar("findings", default=None)


@contextmanager
def collect_findings() -> Iterator[Findings]:
    """Keep the findings of the enclosed work. Nested calls share one list."""
    outer = _findings.get()
    kept = Findings() if outer is None else outer
    token = _findings.set(kept)
    try:
        yield kept
    finally:
        _findings.reset(token)


@contextmanager
def collect_own_findings() -> Iterator[Findings]:
    """Keep the findings of the enclosed work in a list of their own, and in any outer one."""
    token = _findings.set(own := Findings())
    try:
        yield own
    finally:
        _findings.reset(token)
        record(own)


def with_findings(work: Callable[..., Any]) -> Callable[..., Any]:
    """Let work that runs on another thread add to this thread's list."""
    context = Context()
    context.run(_findings.set, _findings.get())
    return partial(context.run, work)


def notice(topic: str, text: str) -> None:
    """Tell the user of something that was chosen or assumed, and is probably right."""
    tell(Finding(topic, "note", text))


def caution(topic: str, text: str) -> None:
    """Warn of something that may spoil the result, with what to do; even under --quiet."""
    tell(Finding(topic, "caution", text))


def problem(topic: str, text: str) -> None:
    """Warn that the result is not to be trusted, with what to do."""
    tell(Finding(topic, "problem", text))


def repeat(lines: object) -> None:
    """Tell again of the warnings that `Findings.to_lines` gave. MRtrix3 may have joined them."""
    text = "\n".join(map(str, lines)) if isinstance(lines, list) else str(lines)
    for level, topic, words in re.findall(r"(?m)^(caution|problem): ([^:\n]+): (.*)", text):
        tell(Finding(topic, level, words))


def tell(finding: Finding) -> None:
    """Add a finding to the list, and log it unless it is good or was there already."""
    if finding not in (_findings.get() or ()) and finding.level in _LOGGED_AS:
        log.log(_LOGGED_AS[finding.level], "%s", finding.text)
    record([finding])


def record(findings: Iterable[Finding]) -> None:
    """Add the results of checks to the list, for a summary to show."""
    kept = _findings.get()
    if kept is not None:
        kept.extend(finding for finding in findings if finding not in kept)


def as_flags(text: str) -> str:
    """Respell ``min_fa`` in backticks as --min-fa, and ``model='csd'`` as --model csd."""

    def flag(keyword: re.Match[str]) -> str:
        name, value = keyword[1].replace("_", "-"), keyword[2]
        if value == "False":
            return f"--no-{name}"
        return f"--{name} {value[1:-1]}" if value else f"--{name}"

    for words, flags in _OTHER_FLAGS.items():
        text = text.replace(words, flags)
    return _KEYWORD.sub(flag, text)
