"""What earlier releases wrote still opens, with the values that make.py gave it."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tractwise as tw
from helpers import angles, prolate, six
from viewing import Client

FIBER = np.array([1, 2, 2]) / 3
AFFINE = [[-2, 0, 0, 17], [0, 2, 0, -17], [0, 0, 2, -17], [0, 0, 0, 1]]
ENDS = [[(x, -9, z), (x, 9, z)] for x in (-9, -7, -5, -3, 3, 5) for z in (-1, 1, 3)]
FA = 1.4 / np.sqrt(1.7**2 + 2 * 0.3**2)
MIDDLE = (9, 9, 9)
RECORD = Path("cohort/sub-a/dwi/sub-a_provenance.json")


@pytest.fixture(autouse=True)
def _examples(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("1"), tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def ends(tracts):
    return np.array([line[[0, -1]] for line in tracts])


def test_a_scan_with_its_sidecars():
    scan = tw.load_scan("bids/sub-a/dwi/sub-a_dwi.nii.gz")
    along = scan.gradients.directions @ FIBER
    signal = 1000 * np.exp(-scan.gradients.bvals * (0.3e-3 + 1.4e-3 * along**2))
    assert_allclose(scan.data[MIDDLE], signal, 1e-4)
    assert_allclose(scan.affine, AFFINE)
    assert_allclose(scan.gradients.timing[1:], [(0.01, 0.03)] * 30)
    assert np.argwhere(scan.rejected).tolist() == [[4, 7]]
    assert scan.metadata["PhaseEncodingDirection"] == "j-"


@pytest.mark.parametrize(
    "path",
    ["fit", "fit/tensor.nii.gz", *(f"fields/tensor_{t}.nii.gz" for t in ("fsl", "dipy", "ants"))],
)
def test_tensors_say_their_convention(path):
    assert_allclose(tw.load_tensors(path).data[MIDDLE], six(prolate(FIBER)), atol=1e-6)


@pytest.mark.parametrize("path", ["fit", "fit/odf.nii.gz", "fields/odf_dipy.nii.gz"])
def test_odfs_say_their_basis(path):
    field = tw.load_field(path)
    assert field.order == 6
    assert angles(field.peaks.data[MIDDLE][:3], FIBER) < 2


def test_peaks_and_a_response():
    assert angles(tw.load_field("fit/peaks.nii.gz").data[MIDDLE][:3], FIBER) < 2
    mean = 1000 * np.exp(-0.3 - 1.4 * np.linspace(0, 1, 1001) ** 2).mean()
    first = tw.io.load_response("fit/response.txt")[0, 0]
    assert first == pytest.approx(mean * np.sqrt(4 * np.pi), 0.01)


@pytest.mark.parametrize("ending", ["tck", "trx", "tcs"])
def test_streamlines_with_their_grid(ending):
    tracts = tw.load_tractogram(f"lines.{ending}")
    assert_allclose(ends(tracts), ENDS, atol=0.3 if ending == "tcs" else 0)
    assert_allclose(tracts.grid.affine, AFFINE)
    if ending == "trx":
        assert tracts.groups["right"].tolist() == list(range(12, 18))
        assert np.ravel(tracts.group_data["left"]["color"]).tolist() == [255, 128, 0]
        assert np.ravel(tracts.streamline_data["number"]).tolist() == list(range(18))


@pytest.mark.parametrize(
    ("name", "y"),
    [("linear.tfm", 10), ("linear.mat", 10), ("bent.h5", 10.8), ("bent.nii.gz", 10.8)],
)
def test_a_transform_with_its_grids(name, y):
    transform = tw.load_transform(f"transforms/{name}")
    assert_allclose(transform.to_moving([8, 4, 12]), [-3, y, 15], atol=1e-4)
    assert_allclose(transform.moving.affine, AFFINE)
    assert (transform.fixed.shape, transform.agreement) == ((5, 5, 5), 0.75)


def test_an_atlas_and_a_folder_of_bundles():
    atlas = tw.load_atlas("atlas")
    assert atlas.credit == "Generated"
    assert atlas.reference.data[MIDDLE] == pytest.approx(FA, 1e-3)
    for bundles in atlas.bundles, tw.io.load_bundles("named"):
        assert_allclose(ends(bundles["left"]), ENDS[:12], atol=1e-4)
        assert_allclose(ends(bundles["right"]), ENDS[12:], atol=1e-4)


def test_a_classifier(cli):
    new = [[(x, y, 0) for y in range(9, -10, -2)] for x in (4, -6, -8, 60)]
    tw.save(tw.Tractogram.from_streamlines(new), "new.tck")
    cli("classify", "apply", "classifier.npz", "new.tck", "-o", "out", "--no-align")
    assert pd.read_csv("out/labels.csv")["bundle"].tolist() == ["right", "left", "left", "other"]


def test_a_phantoms_truth(cli):
    found = json.loads(cli("simulate", "score", "truth/centerlines.trx", "truth", "--json").out)
    assert (found["valid"], found["found"]) == (1, 1)


def test_a_workspace():
    with tw.viewer.Viewer("fit", "lines.tck", "workspace.tws") as viewer:
        client = Client(viewer)
        counts = {own["name"]: client.summary(n)["count"] for n, own in enumerate(client.bundles)}
        look, summary = client.ask("overview")["look"], client.summary()
    assert counts == {"sphere": 6, "rectangle": 4, "polygon": 12, "mask or oval": 14, "computed": 3}
    assert (look["layout"], look["cursor"], look["zoom"]) == ("coronal", [1, 3, 5], 2)
    assert (summary["length"], summary["fa"]) == pytest.approx((18, 1), 1e-3)


def test_a_workspace_of_version_2():
    with tw.viewer.Viewer("fit", "lines.tck", Path(__file__).parent / "2/workspace.tws") as viewer:
        client = Client(viewer)
        bundle, summary = client.bundles[5], client.summary(5)
    assert (summary["count"], summary["length"], bundle["steps"][1]["name"]) == (3, 13, "Painted")


def test_a_cohort_knows_its_finished_scan(cli):
    for name, size in json.loads(RECORD.read_text())["cohort"]["sizes"].items():
        if not RECORD.with_name(name).exists():  # only its size is looked at
            RECORD.with_name(name).write_bytes(bytes(size))
    found = json.loads(cli("cohort", "bids", "cohort", "group", "--json").out)
    assert (found["skipped"], found["failed"]) == (["sub-a"], {})
    assert pd.read_csv("cohort/bundles.csv")["bundle"].tolist() == ["left", "right"]
    assert pd.read_csv("cohort/quality.csv")["bad_slices_percent"][0] == pytest.approx(
        100 / 31 / 18, 1e-3
    )


def newer(content):
    changed, count = re.subn(rb'(version"?: )\d+\b', rb"\g<1>9", content, count=1)
    assert count
    return changed


@pytest.mark.parametrize(
    ("file", "line"),
    [
        ("fit/provenance.json", "track fit -o t.tck"),
        ("atlas/atlas.json", "atlas fit fit -o out --atlas atlas"),
        ("classifier.npz", "classify apply classifier.npz lines.tck -o out"),
        ("transforms/linear.tfm.json", "warp lines.tck t.tck -t transforms/linear.tfm"),
        ("lines.tcs", "info lines.tcs"),
        ("workspace.tws", "view fit lines.tck workspace.tws --no-browser"),
        (str(RECORD), "cohort bids cohort group"),
    ],
)
def test_a_newer_format_is_refused_by_name(cli, monkeypatch, file, line):
    monkeypatch.setattr("tractwise.viewer.server.serve", lambda *_: None)
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(file, "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, newer(part) if b"format_version" in part else part)
    else:
        Path(file).write_bytes(newer(Path(file).read_bytes()))
    said = cli(*line.split(), code=2).err
    assert f"{Path(file).name} has format version 9" in said
    assert "Open it with a newer Tractwise" in said
