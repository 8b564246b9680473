"""The manual's examples run as they are printed, each page in a folder of its own."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import pytest

import tractwise as tw
from helpers import sample
from manual_inputs import write_stand_ins
from manual_pages import PAGES, ROOT, examples, words_of
from tractwise.models.methods import MODELS

# Examples that match are slow, or need inputs that have no stand-in. test_pages.py parses them.
ONLY_PARSED = {
    "bundles.md": "run|tractwise bundles|atlas fit|classify|--fiber",
    "cohorts.md": ".",
    "connectomes.md": ".",
    "corrections.md": ".",
    "exams.md": ".",
    "formats.md": "scan.rec",
    "microstructure.md": ".",
    "pictures.md": "--tiles",
    "registration.md": ".",
    "studies.md": "study",
    "viewer.md": "study.tws",
}


def to_run(page):
    skipped = ONLY_PARSED.get(page.name, "(?!)")
    return [(language, text) for language, text in examples(page) if not re.search(skipped, text)]


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory):
    write_stand_ins(folder := tmp_path_factory.mktemp("stand-ins"))
    return folder


@pytest.fixture
def follow(stand_ins, cli, monkeypatch, tmp_path):
    """Run a page's examples in order, and return the names that its Python left."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setattr("tractwise.viewer.server.serve", serve_once)
    monkeypatch.setattr("tractwise.atlas.tracking._MAX_BATCHES", 1)  # to save time
    monkeypatch.setattr(MODELS, "_methods", dict(MODELS._methods))  # an example registers one

    def run(page, steps=None):
        steps, names = steps or to_run(page), {"tw": tw}
        written = re.findall(r"(?:-o|select \S+) (\S+)", "\n".join(code for _, code in steps))
        for source in (*stand_ins.iterdir(), ROOT / "examples"):
            if source.name not in written and not Path(source.name).exists():
                Path(source.name).symlink_to(source)
        for language, code in steps:
            if language == "sh":
                cli(*words_of(code))
            else:
                exec(compile(code, page.name, "exec"), names)
        return names

    return run


def serve_once(viewer, browser):
    """Serve until the page has been fetched, in place of until Ctrl-C."""
    client = build_opener(ProxyHandler({}), HTTPCookieProcessor())
    with client.open(viewer.address) as answer:
        assert b"<canvas" in answer.read()


def test_the_readme_dissects_one_tract_both_ways(follow):
    names = follow(ROOT / "README.md")
    assert len(tw.load_tractogram("cst.tck")) == len(names["cst"]) > 50


def test_the_tutorial_takes_a_real_exam_to_a_profile_a_connectome_and_a_figure(follow, monkeypatch):
    Path("exam").symlink_to(sample("exam"))
    monkeypatch.setenv("TRACTWISE_DOWNLOADS", str(sample("downloads")))
    names = follow(ROOT / "docs/tutorial.md")
    table, thalamus = names["table"], names["connectome"]["Left_Thalamus"]
    own, other = (thalamus.filter(regex=f"{x}.*(Frontal|central)").sum() for x in ("Left", "Right"))
    assert own > 3 * other  # the thalamus projects to its own hemisphere
    assert Path("figure.png").exists()
    assert "leave the tensors" not in Path("out/provenance.json").read_text()
    assert table.attrs["direction"] == "inferior to superior"
    assert tw.load_table("cst.csv")["fa"].tolist() == pytest.approx(table["fa"].tolist(), abs=1e-4)
    assert table["fa"].max() > 0.5


def test_the_worked_example_adds_a_method_with_its_flag_by_one_module_and_one_line(ring_file):
    module, listing, command, its_test = (text for _, text in to_run(ROOT / "CONTRIBUTING.md"))
    shutil.copytree(Path(tw.__file__).parent, "src/tractwise")
    file = Path(module.split()[1])
    file.write_text(module)
    context, added = (line[1:] for line in listing.splitlines())
    table = file.with_name("methods.py")
    table.write_text(table.read_text().replace(context, f"{context}\n{added}"))

    def python(*words):
        line, variables = [sys.executable, *words], {**os.environ, "PYTHONPATH": "src"}
        return subprocess.check_output(line, env=variables, text=True)

    assert "width 3.0" in python("-m", "tractwise", *words_of(command))
    assert "gaussian: the blur's SD." in python("-m", "tractwise", "denoise", "--help")
    python("-c", f"{its_test}\n{re.search(r'def (test_[a-z_]+)', its_test)[1]}()")


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p.parent != ROOT and p.name != "tutorial.md" and to_run(p)],
    ids=lambda page: page.name,
)
def test_a_topic_page_runs(page, follow):
    follow(page)
