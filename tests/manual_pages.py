"""The manual's pages, and the examples in them."""

import re
import runpy
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
REFERENCE = runpy.run_path(str(ROOT / "tools/reference.py"))


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    """Yield the language and text of each block, or in a shell's blocks of each of our commands."""
    for language, body in FENCE.findall(text_of(page)):
        if language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                if line.startswith("tractwise "):
                    yield language, line
        elif language in ("python", "diff"):
            yield language, body


def words_of(line):
    return shlex.split(line, comments=True)[1:]
