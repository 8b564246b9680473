import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import heads
import tractwise as tw
from helpers import ORDERS, angles, files_under, sample, stored_as
from tractwise.core import DataError

GRID = heads.grid(4)
SCHEME = tw.simulate.gradient_scheme(15)[[*range(16), 0]]  # with a second b0 at the end
POINTS = heads.brain_points()


def known_motion(count, degrees=3):
    rng = np.random.default_rng(2)
    shifts, turns = rng.uniform(-3, 3, (count, 3)), rng.uniform(-degrees, degrees, (count, 3))
    shifts[0] = turns[0] = 0
    return np.array([heads.matrix(*pair) for pair in zip(shifts, turns, strict=True)]), turns


@pytest.fixture(scope="module")
def moved():
    motions, turns = known_motion(len(SCHEME))
    stretches = 0.025 * SCHEME.directions[:, [2, 0, 1]]
    scan = heads.scan(GRID, SCHEME, motions, stretches, PhaseEncodingDirection="j")
    return scan, motions, turns, stretches, tw.prepare.estimate_correction(scan)


@pytest.fixture(scope="module")
def real_head():
    scan = tw.load_scan(sample("brain_rescan/ortho.nii.gz")).take(range(13))
    return scan, tw.prepare.estimate_correction(scan)


def with_eddy_currents(motions, stretches):
    eddies = np.tile(np.eye(4), (len(motions), 1, 1))
    eddies[:, 1, :3] += stretches
    return eddies @ motions


def shaken(scan, motions):
    backs = np.linalg.inv(motions @ scan.affine) @ scan.affine
    data = [ndimage.affine_transform(scan.data[..., v], back) for v, back in enumerate(backs)]
    return replace(scan, data=np.stack(data, axis=-1))


def worst_error(found, wanted, points=POINTS):
    misses = [heads.mapped(a - b, points) for a, b in zip(found, wanted, strict=True)]
    return np.sqrt((np.square(misses)).sum(axis=2).mean(axis=1)).max()


def test_known_motion_and_eddy_currents_come_back(moved):
    _, motions, turns, stretches, found = moved
    assert worst_error(found.matrices, with_eddy_currents(motions, stretches)) < 0.3
    assert np.abs(found.motion.rotations - turns).max() < 0.3
    assert found.eddy * (-1, 1, 1) == pytest.approx(stretches, abs=0.005)  # i runs along -x
    assert not found.eddy[SCHEME.is_b0].any()
    assert not found.failed.any()


def test_the_corrected_volumes_are_those_of_a_still_head(moved):
    scan, motions, _, stretches, found = moved
    corrected = found.apply(scan)
    ideal = replace(found, matrices=with_eddy_currents(motions, stretches)).apply(scan)
    inside = heads.depth(heads.centers(GRID)) > 0
    truth = heads.scan(GRID, corrected.gradients, sigma=0).data[inside]
    before, after, least = (
        np.abs(x.data[inside] - truth)[:, 1:].mean() for x in (scan, corrected, ideal)
    )
    # The noise of 12 is not the floor: resampling 4 mm voxels errs by 14 with no noise at all.
    assert after < 1.5 * 12 < before / 3
    assert after < 1.02 * least
    assert corrected.data[inside].sum(axis=0) == pytest.approx(truth.sum(axis=0), rel=0.01)


def test_gradients_turn_with_the_head():
    motions = np.array([np.eye(4), *[heads.matrix(turn=(5, -4, 7))] * 16])
    scan = heads.scan(GRID, SCHEME, motions, sigma=3)
    corrected = tw.correct(scan)
    white = heads.shares(heads.centers(GRID))[..., 2] > 0.9
    true_v1 = np.linalg.eigh(heads.fibers(heads.centers(GRID)[white]))[1][..., 2]
    right, unturned = (
        np.median(angles(tw.fit_tensors(one).v1.data[white], true_v1))
        for one in (corrected, replace(corrected, gradients=SCHEME))
    )
    assert right < 1 < 7 < unturned


@pytest.mark.parametrize("name", ["head", "ring"])
def test_a_still_phantom_is_left_still(name, ring):
    scan = ring.scan.take(range(13)) if name == "ring" else heads.scan(GRID, SCHEME)
    found = tw.prepare.estimate_correction(scan, phase_encoding="j")
    points = scan.grid.to_world(np.argwhere(found.mask.data))
    for _, volumes in scan.gradients.shells:
        assert worst_error(found.matrices[volumes], found.matrices[volumes[::-1]], points) < 0.1
    # Between shells the contrast differs, and their registration is good to 4% of a voxel.
    limit = 0.15 if name == "head" else 0.1
    assert worst_error(found.matrices, [np.eye(4)] * scan.shape[3], points) < limit


def test_neither_storage_order_nor_threads_change_the_result(moved):
    scan = moved[0].take(range(7))
    first = tw.prepare.estimate_correction(scan)
    tw.set_threads(1)
    assert np.array_equal(tw.prepare.estimate_correction(scan).matrices, first.matrices)
    axes, _ = order = ORDERS[29]
    other = tw.prepare.estimate_correction(
        stored_as(scan, order), phase_encoding="ijk"[axes.index(1)]
    )
    assert worst_error(other.matrices, first.matrices) < 0.1


def test_motion_put_on_a_real_brain_comes_back(real_head):
    scan, untouched = real_head
    points = scan.grid.to_world(np.argwhere(untouched.mask.data)[::20])
    middle = heads.matrix(points.mean(axis=0))
    motions = middle @ known_motion(13)[0] @ np.linalg.inv(middle)
    found = tw.prepare.estimate_correction(shaken(scan, motions))
    assert worst_error(found.matrices, motions @ untouched.matrices, points) < 0.3
    # Seconds lie between the b0 and the next volume. Matching outlines would put 2 mm there.
    assert untouched.motion.displacements[1] < 0.5


def test_a_volume_of_noise_is_reported_and_the_others_are_corrected(moved, caplog):
    scan, _, turns, *_ = moved
    data = scan.data.copy()
    data[..., 5] = heads.noisy(np.zeros(GRID.shape), 100)
    data[20, 20, 20, 7] = np.nan
    found = tw.prepare.estimate_correction(replace(scan, data=data))
    assert np.flatnonzero(found.failed).tolist() == [5]
    assert "volume 5 (counting from 0) failed" in caplog.text
    assert np.abs(found.motion.rotations - turns)[~found.failed].max() < 0.3


def test_a_rejected_slice_is_followed_to_where_it_lands(moved):
    scan, *_, found = moved
    up = replace(found, matrices=np.array([heads.matrix((0, 0, 6))] * len(SCHEME)))  # 1.5 slices
    assert np.argwhere(up.apply(scan.with_rejected([(3, 10)])).rejected).tolist() == [
        [3, 8],
        [3, 9],
    ]
    with pytest.raises(DataError, match="another scan"):
        found.apply(scan.take(range(5)))


def test_repeats_are_averaged_after_the_correction_without_their_rejected_slices(moved):
    scan, *_, found = moved
    apart, whole = found.apply(scan), found.apply(scan, average_repeats=True)
    assert whole.shape[3] == 16
    inside = heads.depth(heads.centers(GRID)) > 0
    assert whole.data[inside, 0] == pytest.approx(apart.data[inside][:, [0, 16]].mean(axis=1), 1e-5)
    spared = found.apply(scan.with_rejected([(0, 15)]), average_repeats=True)
    assert spared.data[:, :, 15, 0] == pytest.approx(apart.data[:, :, 15, 16])
    assert not spared.rejected.any()


def test_the_command_names_a_missing_axis_and_writes_scan_table_and_bad_slices(cli):
    motions, turns = known_motion(len(SCHEME))
    scan = heads.scan(GRID, SCHEME, motions)
    scan.data[:, :, 15, 4] *= 0.3
    tw.save(scan, "dwi.nii.gz")
    printed = cli("correct", "dwi.nii.gz", "out.nii.gz", "--json", "--quiet")
    assert "PhaseEncodingDirection" in printed.err
    assert json.loads(printed.out)["steps"] == ["motion"]
    table = pd.read_csv("out.motion.csv")
    assert table[["turn_x", "turn_y", "turn_z"]].to_numpy() == pytest.approx(turns, abs=0.3)
    written = tw.load_scan("out.nii.gz")
    felt = Rotation.from_rotvec(turns, degrees=True).apply(SCHEME.directions, inverse=True)
    # A direction takes up the errors about two axes, so 0.3 degrees each may come to 0.42.
    assert angles(written.gradients.directions, felt)[1:16].max() < 0.4
    assert np.flatnonzero(written.rejected.any(axis=1)).tolist() == [4]
    before = files_under()
    assert "exists" in cli("correct", "dwi.nii.gz", "out.nii.gz", code=2).err
    assert "nothing to do" in cli("correct", "dwi.nii.gz", "x.nii", "--no-motion", code=2).err
    assert files_under() == before


def test_run_corrects_then_mends_a_flipped_table_and_reports_it(cli, real_head):
    """The head of formulas has no bundles that could tell a flip, and a real one moves itself."""
    scan, own = real_head
    motions, turns = known_motion(13)
    flipped = replace(scan.gradients, directions=scan.gradients.directions * (1, -1, 1))
    tw.save(replace(shaken(scan, motions), gradients=flipped), "dwi.nii.gz")
    cli("run", "dwi.nii.gz", "-o", "out", "--correct", "--fix-gradients")
    added, its_own = (Rotation.from_rotvec(r, degrees=True) for r in (turns, own.motion.rotations))
    felt = (added * its_own).apply(scan.gradients.directions, inverse=True)
    written = tw.load_scan("out/corrected.nii.gz")
    assert angles(written.gradients.directions, felt)[1:].max() < 0.4
    page = Path("out/report.html").read_text()
    for words in "Before and after", "Eddy currents per volume", "corrected for head motion":
        assert words in page
    assert "No correction" not in page
    record = json.loads(Path("out/provenance.json").read_text())
    assert record["parameters"]["correction"]["steps"] == ["motion", "eddy"]
