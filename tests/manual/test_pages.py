"""What the manual names exists, and its generated pages are current."""

import re
from collections import Counter
from functools import reduce

import pytest

import tractwise as tw
from manual_pages import FENCE, PAGES, REFERENCE, ROOT, examples, text_of, words_of

COMMANDS = dict(REFERENCE["commands"]())
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def command_of(words):
    """Return the name of the command that some words start with, or None."""
    return next((name for n in (2, 1) if (name := " ".join(words[:n])) in COMMANDS), None)


def options_of(*parsers):
    """Return each flag's help."""
    found = {"--help": "", "--help-all": "", "--version": ""}
    for parameter in (p for parser in parsers for p in parser.params):
        for flag in parameter.opts + parameter.secondary_opts:
            found[flag] = f"{found.get(flag, '')} {parameter.help}"
    return found


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text_of(page)), re.M)
    counts = Counter(map(REFERENCE["anchor"], headings))
    return {f"{name}-{n}" if n else name for name, count in counts.items() for n in range(count)}


def test_the_generated_pages_are_current():
    for name, content in REFERENCE["pages"]().items():
        is_current = text_of(ROOT / "docs" / name) == content
        assert is_current, f"docs/{name} is stale. Run: python tools/reference.py"


@each_page
def test_examples_parse(page):
    for language, text in examples(page):
        if language == "sh" and page.name != "CONTRIBUTING.md":  # which adds its own flag
            name = command_of(words := words_of(text))
            assert name, text
            COMMANDS[name].make_context(name, words[len(name.split()) :])
        elif language == "python":
            compile(text, page.name, "exec")


@each_page
def test_flags_and_methods_within_the_text_exist(page):
    everywhere, choosing = options_of(*COMMANDS.values()), ("--method", "--model", "--denoise")
    for span in re.findall(r"`([^`]+)`", FENCE.sub("", text_of(page))):
        words = span.removeprefix("tractwise ").split()
        name = command_of(words)
        if name or span.startswith("--"):
            known = options_of(COMMANDS[name]) if name else everywhere
            for flag, value in re.findall(r"(--[a-z][\w-]*)(?: ([a-z][\w-]*))?", span):
                assert flag in known, span
                assert flag not in choosing or value in known[flag], span


@each_page
def test_python_names_exist(page):
    for name in set(re.findall(r"\btw((?:\.\w+)+)", text_of(page))):
        reduce(getattr, name.split(".")[1:], tw)


@each_page
def test_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")([^)"]+)', FENCE.sub("", text_of(page)))
    for link in (link for link in links if "://" not in link):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page_and_the_citation_has_this_version():
    readme = text_of(ROOT / "README.md")
    assert [p.name for p in ROOT.glob("docs/*.md") if f"(docs/{p.name})" not in readme] == []
    assert f"\nversion: {tw.__version__}\n" in text_of(ROOT / "CITATION.cff")
