import hashlib
import json
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest

import tractwise as tw
from helpers import angles, files_under, sample

MAPS = ["mask", "tensor", "fa", "md", "ad", "rd", "v1", "color_fa"]


def test_run_writes_maps_tracts_report_and_provenance(cli, ring, ring_file):
    printed = json.loads(cli("run", ring_file, "-o", "my out/a", "--json").out)
    maps = {name: nibabel.load(f"my out/a/{name}.nii.gz") for name in MAPS}
    assert all(np.allclose(image.affine, ring.scan.affine) for image in maps.values())
    in_ring = 30, 18, 5  # at x = 24 mm, where the fibers run along y
    assert maps["fa"].dataobj[in_ring] == pytest.approx(0.799, abs=0.04)
    assert maps["ad"].dataobj[in_ring] == pytest.approx(1.7e-3, rel=0.08)
    assert angles(maps["v1"].dataobj[in_ring], (0, 1, 0)) < 3
    assert (
        len(nibabel.streamlines.load("my out/a/tracts.tck").streamlines)
        == printed["streamlines"]
        > 1000
    )

    record = json.loads(Path("my out/a/provenance.json").read_text())
    assert (record["version"], record["command"][:2]) == (tw.__version__, ["tractwise", "run"])
    assert record["parameters"]["tracking"]["step"] == 1
    assert record["papers"]
    assert {entry["path"]: entry["sha256"] for entry in record["inputs"]} == {
        name: hashlib.sha256(Path(name).read_bytes()).hexdigest()
        for name in ("dwi.nii.gz", "dwi.bval", "dwi.bvec")
    }

    page = Path("my out/a/report.html").read_text()
    headings = re.findall(r"<h[12][^>]*>(\w+)", page)
    assert " ".join(headings) == "Verdict Notices Color Mask Tracts Acquisition Numbers Methods"
    assert {link[:11] for link in re.findall(r'(?:src|href)="([^#"]+)', page)} == {"data:image/"}
    assert re.findall(r'href="#(.*?)">(.*?)<', page) == re.findall(r'<h2 id="(.*?)">(.*?)<', page)
    methods = re.search("<blockquote>(.*)</blockquote>", page)[1]
    assert "a step size of 1 mm, second-order Runge-Kutta integration and trilinear" in methods
    assert not re.search(r"[][“_]", methods)


def test_fit_then_track_is_run(cli, ring_file):
    cli("--threads", 1, "run", ring_file, "-o", "a", "--no-report", "--method", "fact")
    cli("fit", ring_file, "-o", "b", "--maps", "ra", "mode,adc", "--quiet")
    assert cli("track", "b", "-o", "t.tck", "--method", "fact", "--quiet").out == ""
    assert Path("t.tck").read_bytes() == Path("a/tracts.tck").read_bytes()
    assert not Path("a/report.html").exists()
    assert nibabel.load("b/adc.nii.gz").shape == (37, 37, 11, 30)


def test_demo(cli):
    result = json.loads(cli("demo", "--json").out)
    assert result["check"]["verdict"] == "good"
    assert json.loads(cli("info", "tractwise-demo/tracts.tck", "--json").out)["count"] > 10_000


def test_a_dicom_folder_gives_what_its_conversion_gives(cli):
    cli("run", sample("vendors/siemens/mosaic/dicom"), "-o", "a", "--no-report")
    cli("run", sample("brain_rescan/2axis.nii.gz"), "-o", "b", "--no-report")
    np.testing.assert_allclose(tw.load_field("a").data, tw.load_field("b").data, atol=1e-7)


def test_a_wrong_table_is_named_and_changed_only_when_asked(cli, ring_file):
    np.savetxt("dwi.bvec", np.loadtxt("dwi.bvec") * [[-1], [1], [1]])
    assert re.search("flip [xy]", cli("run", ring_file, "-o", "kept", "--quiet").err)
    assert "do not trust" in Path("kept/report.html").read_text()
    assert json.loads(cli("check", ring_file, "--json").out)["verdict"] == "problem"
    cli("fit", ring_file, "-o", "fixed", "--fix-gradients")
    assert angles(tw.load_field("kept").v1.data[27, 27, 5], (1, 1, 0)) < 5
    assert angles(tw.load_field("fixed").v1.data[27, 27, 5], (1, -1, 0)) < 5


def test_rejected_slices_can_be_overruled(cli, ring):
    scan = replace(ring.scan, data=ring.scan.data.copy())
    scan.data[:, :, 4, 7] /= 2
    tw.save(scan, "dwi.nii")
    cli("fit", "dwi.nii", "-o", "a")
    assert Path("a/rejected_slices.csv").read_text() == "volume,slice\n7,4\n"
    Path("mine.csv").write_text("volume;slice\r\n3;2\r\n")
    cli("fit", "dwi.nii", "-o", "b", "--rejected", "mine.csv")
    assert Path("b/rejected_slices.csv").read_text() == "volume,slice\n3,2\n"


def test_info_on_a_scan(cli, ring, ring_file):
    facts = json.loads(cli("info", ring_file, "--json").out)
    assert (facts["shape"], facts["voxel_size"]) == ([37, 37, 11, 31], [2, 2, 2])
    assert (facts["shells"], facts["bvals"]) == ([0, 1000], [0] + [1000] * 30)
    np.testing.assert_allclose(facts["directions"], ring.scan.gradients.directions, atol=1e-9)
    assert "37 37 11 31" in cli("info", ring_file).out


def test_select_applies_its_edits_in_the_order_given(cli):
    tw.save(tw.Tractogram.from_streamlines([[(x, -5, 0), (x, 5, 0)] for x in range(4)]), "in.tck")
    tw.save(tw.Image(np.array([7, 7, 9, 0], np.uint8)[:, None, None], np.eye(4)), "labels.nii")

    def kept(*edits):
        cli("select", "in.tck", "out.trx", "--force", *edits)
        return tw.load_tractogram("out.trx").points[::2, 0].tolist()

    seven, one = "labels.nii:7", "sphere:1,0,0,0.4"
    assert kept("--not", seven, "--or", one) == [1, 2, 3]
    assert kept(f"--or={one}", "--not", seven) == [2, 3]
    assert kept("--and", seven, "--not", one, "--or", "labels.nii:9", "--not", seven) == [2]
    assert kept("--and", "labels.nii", "--name", "cst", "--color", "ff8000") == [0, 1, 2]
    assert tw.load_tractogram("out.trx").group_data["cst"]["color"].tolist() == [255, 128, 0]
    assert kept("--and", "sphere:0,90,0,1") == []


def test_names_stay_text_in_tables_pages_and_terminals(cli, ring):
    tw.save(tw.Image(np.full((3, 3, 3), -2.0), np.eye(4)), "=cmd().nii")
    cli("measure", "sphere:1,1,1,1.1", "=cmd().nii", "-o", "table.csv")
    assert pd.read_csv("table.csv")[["map", "count", "mean"]].values.tolist() == [
        ["'=cmd()", 7, -2]
    ]
    tw.run(replace(ring.scan, name="<script>", metadata={"Manufacturer": "<img x>"}), "out")
    assert not re.search("<script|<img x", Path("out/report.html").read_text())
    assert "\x1b" not in cli("info", "\x1b[2J.nii", code=2).err


def spoil_nothing():
    pass


def cut_short():
    Path("dwi.nii.gz").write_bytes(Path("dwi.nii.gz").read_bytes()[:90_000])


def keep_volumes(volumes):
    return lambda: tw.save(tw.load_scan("dwi.nii.gz").take(volumes), "dwi.nii.gz", force=True)


@pytest.mark.parametrize("command", ["run", "fit"])
@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (lambda: Path("dwi.bval").write_text("0 1000"), [], "31 volumes.*dwi.bval has 2 .*31 dir"),
        (lambda: Path("dwi.bvec").unlink(), [], "no dwi.bvec"),
        (cut_short, [], "truncated"),
        (lambda: tw.save(tw.load_scan("dwi.nii.gz").b0, "dwi.nii.gz", force=True), [], "3D"),
        (keep_volumes(slice(5)), [], "needs 6 .* are 4"),
        (keep_volumes(slice(1, None)), [], "lowest b is 1000 .* 50 .*--b0-threshold"),
        (spoil_nothing, ["--mask", "dwi.nii.gz"], r"must be 3D.*\(37, 37, 11, 31\)"),
        (spoil_nothing, ["--mask", "sphere:500,0,0,5"], "another space"),
        (spoil_nothing, ["--maps", "fz"], "Unknown map 'fz'"),
        (spoil_nothing, ["--threads", "0"], "threads"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(
    cli, ring_file, command, spoil, options, words
):
    spoil()
    before = files_under()
    printed = cli(command, ring_file, "-o", "out", *options, code=2)
    assert re.fullmatch(f"Error: .*{words}.*\n", printed.err)
    assert (printed.out, files_under()) == ("", before)


def test_outputs_are_replaced_only_with_force_and_survive_a_failure(cli, ring_file):
    cli("run", ring_file, "-o", "out", "--no-report")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert "--force" in cli("fit", ring_file, "-o", "out", code=2).err
    cli(
        "run",
        ring_file,
        "-o",
        "out",
        "--force",
        "--estimator",
        "robust",
        "--seeds",
        "sphere:500,0,0,1",
        code=2,
    )
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    assert "still holds tracts.tck" in cli("fit", ring_file, "-o", "out", "--force").err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_nothing(ring_file, stop):
    before = files_under()
    command = [
        sys.executable,
        "-m",
        "tractwise",
        "run",
        ring_file,
        "-o",
        "out",
        "--count",
        "99999999",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        while child.poll() is None and not list(Path().glob(".*/tracts.tck")):
            time.sleep(0.02)
        child.send_signal(stop)
        assert "Traceback" not in child.communicate()[1]
    assert (child.returncode, files_under()) == (130, before)


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "tractwise", "run", "--help-all"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--seeds-per-voxel" in done.stdout
    assert not re.search("numpy|numba|scipy|nibabel|pandas|matplotlib", done.stderr)


def test_simulate_phantom_writes_its_truth(cli):
    cli(
        "simulate",
        "phantom",
        "crossing",
        "-o",
        "p",
        "--angle",
        60,
        "--b",
        1000,
        "--b",
        3000,
        "--directions",
        8,
    )
    assert str(tw.load_scan("p").gradients) == "1 at b=0, 8 at b=1000, 8 at b=3000"
    lines = tw.load_tractogram("p/centerlines.trx")
    assert angles(*(line[-1] - line[0] for line in lines)) == pytest.approx(60)
    second = tw.select(lines, ends_in=[tw.load_region(f"p/ends_second.nii.gz:{n}") for n in (1, 2)])
    assert (len(second), len(second.groups["second"])) == (1, 1)
