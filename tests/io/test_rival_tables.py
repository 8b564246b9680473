"""Which of a scan's several gradient tables is taken, and what is said of the others."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import tractwise as tw
from by_hand import BVALS, BVECS, DATA, LAS, WORLD, lines, nifti
from tractwise._runtime.findings import collect_findings
from tractwise.core import GradientError
from tractwise.io.bids.scans import dataset_scans

LPS = LAS * [[1], [-1], [1], [1]]
PREPROCESSED = "sub-01/dwi/sub-01_space-ACPC_desc-preproc_dwi"


def turned(vectors, degrees):
    return Rotation.from_euler("z", degrees, degrees=True).apply(vectors)


def load(path, expected, **options):
    with collect_findings() as findings:
        scan = tw.load_scan(path, **options)
    np.testing.assert_allclose(scan.gradients.directions, expected, atol=1e-6)
    return findings.verdict, " ".join(findings.notices)


def converted(name):
    tw.save(tw.load_scan(nifti("other.nii")), name)
    return name


def qsiprep(maker="qsiprep"):
    Path("dataset_description.json").write_text(json.dumps({"GeneratedBy": [{"Name": maker}]}))
    return nifti(f"{PREPROCESSED}.nii", bvecs=WORLD * (-1, -1, 1), affine=LPS)


@pytest.mark.parametrize("name", ["data", "unwarped"])
def test_eddys_rotated_table_is_taken_unless_another_is_named(name):
    path = nifti(f"{name}.nii", bvals=None)
    Path("bvals").write_text(lines(BVALS))
    Path("bvecs").write_text(lines(turned(BVECS, 8).T))
    Path(f"{name}.eddy_rotated_bvecs").write_text(lines(BVECS.T))
    verdict, told = load(path, WORLD)
    assert verdict == "good"
    assert "eddy rotated" in told
    assert ("8 degrees" in told) == (name == "data")
    assert load(path, turned(WORLD, -8), bvec="bvecs")[0] == "good"


def test_qsipreps_bvec_is_not_read_as_fsls():
    path = qsiprep()
    assert "QSIPrep wrote" in load(path, WORLD)[1]
    Path(f"{PREPROCESSED}.b").write_text(lines(np.c_[WORLD, BVALS]))
    verdict, told = load(path, WORLD)
    assert (verdict, "74 degrees" in told) == ("good", True)
    assert load(path, WORLD * (-1, 1, 1), bvec=f"{PREPROCESSED}.bvec")[0] == "caution"
    Path("dataset_description.json").unlink()
    assert load(path, WORLD)[0] == "good"
    Path(f"{PREPROCESSED}.b").unlink()
    assert load(path, WORLD * (-1, 1, 1))[0] == "caution"
    assert load(qsiprep("another"), WORLD * (-1, 1, 1)) == ("good", "")


@pytest.mark.parametrize(
    ("image", "name", "text"),
    [
        (nifti, "dwi.b", lambda g, b: lines(np.c_[g, b])),
        (nifti, "dwi.scheme", lambda g, b: "VERSION: BVECTOR\n" + lines(np.c_[g * (-1, 1, 1), b])),
        (lambda: converted("dwi.mif"), "dwi.b", lambda g, b: lines(np.c_[g, b])),
    ],
)
def test_tables_that_disagree_draw_a_caution(image, name, text):
    path = image()
    Path(name).write_text(text(-WORLD, BVALS))
    assert load(path, WORLD) == ("good", "")
    for table, gap in (
        ((turned(WORLD, 20), BVALS), "20 degrees"),
        ((WORLD, 2 * BVALS), "1000 s/mm²"),
    ):
        Path(name).write_text(text(*table))
        verdict, told = load(path, WORLD)
        assert (verdict, gap in told, name in told) == ("caution", True, True)


def test_every_table_is_among_a_cohort_scans_inputs():
    path = qsiprep()
    tables = [path.with_suffix(end) for end in (".b", ".scheme", ".eddy_rotated_bvecs")]
    others = [path.with_name(f"._{path.name}"), path.with_suffix(".nii.md5")]
    for file in *tables, *others:
        file.touch()
    (scan,) = dataset_scans(Path())
    assert set(tables) <= set(scan.inputs())
    assert not set(others) & set(scan.inputs())


@pytest.mark.parametrize("rows", [BVECS[:3], BVECS[:3].T])
def test_a_square_bvec_is_told_by_its_norms(rows):
    load(nifti(data=DATA[..., :3], bvals=BVALS[:3], bvecs=rows), WORLD[:3])


def test_b_values_in_other_units_are_not_taken_for_b0s_silently():
    for bvals, verdict in (BVALS / 1000, "caution"), (0 * BVALS + 5, "good"):
        with collect_findings() as findings:
            tw.load_scan(nifti(bvals=bvals))
        assert findings.verdict == verdict
    with pytest.raises(GradientError, match=r"dwi\.bval.*divide them by a million"):
        tw.load_scan(nifti(bvals=BVALS * 1e6))
