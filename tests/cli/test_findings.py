"""One list of findings, wherever it is shown."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

import tractwise as tw
from commands import LEAVES
from helpers import mrtrix
from tractwise._runtime.findings import as_flags, collect_findings, notice
from tractwise._runtime.threads import run_all
from tractwise.core import OutputError


def test_terminal_json_report_and_provenance_have_one_verdict(cli, ring_file):
    line = ["run", ring_file, "-o", "out", "--min-length", 299, "--max-angle", 1, "--force"]
    assert "Verdict: problem\n" in (text := cli(*line).out)
    assert "Problem: Tracts." in text
    printed = json.loads(cli(*line, "--json").out)
    stored = json.loads(Path("out/provenance.json").read_text())
    page = html.unescape(Path("out/report.html").read_text())
    assert printed["verdict"] == printed["check"]["verdict"] == stored["verdict"] == "problem"
    assert "do not trust" in page
    assert [one["text"] for one in printed["findings"]] == [
        as_flags(one["text"]) for one in stored["findings"]
    ]
    assert all(one["text"] in page for one in printed["findings"])


def test_the_library_names_keywords_and_the_command_flags(cli, ring, ring_file):
    with pytest.raises(OutputError, match="replace it with `force`"):
        tw.save(ring.scan, ring_file)
    assert "replace it with --force" in cli("denoise", ring_file, "dwi.nii.gz", code=2).err


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        ("Lower `min_fa`.", "Lower --min-fa."),
        ("With `motion=False` (`model='csd'`)", "With --no-motion (--model csd)"),
        ("a`b`.nii, `c`.nii and `d`/e", "a`b`.nii, `c`.nii and `d`/e"),
    ],
)
def test_keywords_are_respelled_but_not_file_names(text, spelled):
    assert as_flags(text) == spelled


def test_each_keyword_in_a_message_is_a_flag():
    flags = {
        flag for own in LEAVES.values() for p in own.params for flag in p.opts + p.secondary_opts
    }
    for file in Path(tw.__file__).parent.rglob("*.py"):
        code = re.sub(r'(?s)""".*?"""|# [^\n]*', "", file.read_text())
        if file.name != "findings.py" and file.parent.name != "cli":
            for line in re.findall(r'"[^"\n]*`[^"\n]*"', code):
                assert set(re.findall(r"--[\w-]+", as_flags(line[1:-1]))) <= flags, (
                    file.name,
                    line,
                )


def test_findings_of_other_threads_reach_the_list():
    with collect_findings() as findings:
        run_all(lambda n: notice("Topic", str(n)), range(3))
    assert sorted(findings.notices) == ["0", "1", "2"]


def test_mrtrix_takes_a_sidecar_with_warnings_and_passes_them_on(ring):
    lines = ["caution: Volumes: One was lost.", "caution: Timing: They differ."]
    tw.save(replace(ring.scan, metadata={"TractwiseWarnings": lines}), "a.nii")
    mrtrix("mrconvert", "a.nii", "b.nii", "-json_import", "a.json", "-json_export", "b.json")
    scan = tw.load_scan("b.nii", bval="a.bval", bvec="a.bvec")
    assert scan.metadata["TractwiseWarnings"] == lines
    assert tw.check_scan(scan).verdict == "caution"
