from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import tractwise as tw
from helpers import angles, everywhere, full, sample, scan_of, six
from tractwise.quality import check_gradients, estimate_motion, estimate_noise, find_bad_slices
from tractwise.simulate.methods import PRESETS

# Each sample scan, with what is truly amiss in it. In four, motion and eddy currents reach 3 mm,
# which their correction confirms; two test objects have six directions, and GE's pixels are
# stripes.
SCANS = {
    "brain/dwi.nii.gz": ["Motion"],
    "brain_ap_pa/dwi_AP.nii.gz": ["Motion"],
    "brain_ap_pa/dwi_PA.nii.gz": ["Motion"],
    "brain_rescan/ortho.nii.gz": [],
    "brain_rescan/2axis.nii.gz": [],
    "hardi/two_shell_slices/dwi.nii.gz": [],
    "hardi/three_shell_crop/dwi.mif": [],
    "head_positions/HFS_dwi.nii.gz": [],
    "head_positions/HFDL_dwi.nii.gz": [],
    "muscle/dwi.nii.gz": [],
    "phantoms/fibercup/acq-averaged_b-1500.nii.gz": [],
    "phantoms/fibercup/acq-1_b-2000.nii.gz": [],
    "phantoms/fibercup/acq-2_b-2000.nii.gz": [],
    "vendors/canon/classic/dicom": [],
    "vendors/canon/enhanced/dicom": ["Motion"],
    "vendors/ge/classic/dicom": ["Diffusivity", "Directions", "Tensor fit"],
    "vendors/philips/classic/dicom": [],
    "vendors/philips/enhanced/dicom": ["Directions"],
    "vendors/uih/grid/dicom": [],
}


def dimmed(scan, seed):
    bad = np.random.default_rng(seed).random((scan.shape[3], scan.shape[2])) < 0.02
    return replace(scan, data=scan.data * np.where(bad.T, 0.5, 1).astype(np.float32)), bad


def test_dimmed_slices_of_a_real_brain_are_found(brain, brain_tensors):
    mask, found, truth, errors = brain_tensors.mask, [], [], []
    for seed in range(10, 15):
        scan, bad = dimmed(brain, seed)
        fits = [tw.fit_tensors(scan, mask=mask, reject_slices=on) for on in (True, False)]
        errors.append([np.abs(f.fa.data - brain_tensors.fa.data)[mask.data].mean() for f in fits])
        found.append(fits[0].fit.rejected)
        truth.append(bad)
    found, truth, (with_rejection, without) = np.array(found), np.array(truth), np.mean(errors, 0)
    assert found[truth].mean() >= 0.95
    assert found[~truth].mean() < 0.005
    assert without > 3 * with_rejection


def test_exactly_the_spoiled_slices_of_a_phantom_are_found(head, rng):
    assert not find_bad_slices(head.scan).any()
    scan = replace(head.scan, data=head.scan.data.copy())
    scan.data[:, :, 40, 0] *= 0.5  # the only b0
    scan.data[:, :, 30:36, 5] *= 0.6  # a run of slices
    scan.data[:40, :, 45, 9] *= 0.3  # half an image
    scan.data[:, :, 50, 12] *= 1 + 0.6 * np.sin(np.arange(98))  # a spike's stripes
    expected = [[0, 40], *([5, z] for z in range(30, 36)), [9, 45], [12, 50]]
    assert np.argwhere(find_bad_slices(scan)).tolist() == expected


def test_each_wrong_table_is_named_on_a_real_brain(brain, brain_tensors):
    bvec = np.loadtxt(sample("brain/dwi.bvec"))
    frame = brain.grid.axes  # the scan is LAS, so FSL's axes are the image's
    inside = brain_tensors.mask.data
    matrices, turned = full(brain_tensors.data[inside]), np.zeros_like(brain_tensors.data)
    for order, flip in product(permutations(range(3)), range(4)):
        change = np.diag(np.where(np.arange(3) == flip, -1, 1))[list(order)]
        turn = frame @ change @ np.linalg.inv(frame)
        turned[inside] = six(turn @ matrices @ turn.T)
        check = check_gradients(tw.TensorField(turned, brain.affine))
        assert check.ok == check.confirmed == (change == np.eye(3)).all()
        wrong = dict(zip("xyz", change @ bvec, strict=True))
        fixed = [-wrong[row[1]] if row[0] == "-" else wrong[row] for row in check.fix.split(",")]
        assert angles(np.transpose(fixed)[1:], bvec.T[1:]).max() < 1e-3


@pytest.mark.parametrize("name", SCANS)
def test_no_false_alarm_on_a_sample_scan(name):
    findings = tw.check_scan(sample(name)).findings
    assert sorted(one.topic for one in findings if one.level != "good") == SCANS[name]


@pytest.mark.parametrize("preset", [name for name in PRESETS if name not in ("brain", "phantomas")])
@pytest.mark.parametrize("snr", [None, 15])
def test_no_alarm_on_a_phantom(preset, snr):
    check = tw.check_scan(tw.simulate.phantom(preset, snr=snr).scan)
    assert check.gradients.ok
    assert not check.fit.rejected.any()


def test_the_demo_phantom_passes_every_check(head):
    check = tw.check_scan(head.scan)
    assert (check.verdict, check.gradients.confirmed) == ("good", True)


@pytest.mark.parametrize("directions", [6, 30, 150])
@pytest.mark.parametrize("snr", [5, 15, 50])
def test_noise_is_estimated_within_a_tenth(directions, snr):
    made = tw.simulate.phantom("circle", gradients=tw.simulate.gradient_scheme(directions), snr=snr)
    assert estimate_noise(made.scan, mask=made.mask) == pytest.approx(1000 / snr, rel=0.1)


@pytest.mark.parametrize(("volumes", "snr", "error"), [(31, 2, 0.15), (4, 30, 0.07)])
def test_noise_is_estimated_near_the_noise_floor_and_from_a_few_volumes(volumes, snr, error):
    gradients = tw.simulate.gradient_scheme(30)[:volumes]
    flat = scan_of(np.tile(1e-3 * np.eye(3), (20, 20, 20, 1, 1)), gradients=gradients)
    noisy = tw.simulate.add_noise(flat, 1000 / snr)
    assert estimate_noise(noisy, mask=everywhere(flat)) == pytest.approx(1000 / snr, rel=error)


@pytest.mark.parametrize(
    ("topic", "values"),
    [
        ("Noise", (15.1, 14.9, 5.1, 4.9)),  # SNR
        ("Motion", (0.74, 0.76, 2.9, 3.1)),  # voxels
        ("Bad slices", (0.009, 0.011, 0.099, 0.101)),  # their share
        ("Tensor fit", (0.049, 0.051, 0.29, 0.31)),  # the share of voxels that failed
    ],
)
def test_each_check_turns_to_a_caution_and_a_problem_at_its_limits(topic, values, ring):
    good, found = tw.check_scan(ring.scan), []
    good = replace(good, motion=replace(good.motion, displacements=np.zeros(2)))
    for value in values:
        change = {
            "Noise": {"snr": value},
            "Motion": {
                "motion": replace(good.motion, displacements=np.array([0, value * good.voxel_size]))
            },
            "Bad slices": {"fit": replace(good.fit, rejected=np.arange(1000)[None] < 1000 * value)},
            "Tensor fit": {
                "fit": replace(good.fit, failed=int(value * 1000), non_positive=0),
                "mask_voxels": 1000,
            },
        }[topic]
        check = replace(good, **change)
        assert check.verdict == {f.topic: f.level for f in check.findings}[topic]
        found.append(check.verdict)
    assert found == ["good", "caution", "caution", "problem"]


def test_planted_motion_is_measured(head):
    scan = replace(head.scan, data=head.scan.data.copy())
    scan.data[..., 4] = np.roll(scan.data[..., 4], (1, -2), axis=(0, 1))
    back, middle = Rotation.from_euler("x", -3, degrees=True).as_matrix(), (39.5, 48.5, 38.5)
    scan.data[..., 9] = ndimage.affine_transform(
        scan.data[..., 9], back, middle - back @ middle, order=1
    )
    motion = estimate_motion(scan)
    np.testing.assert_allclose(motion.translations[4], (2, -4, 0), atol=0.3)
    np.testing.assert_allclose(motion.rotations[9], (3, 0, 0), atol=0.4)
    assert motion.displacements[4] == pytest.approx(np.sqrt(20), abs=0.3)
    assert np.delete(motion.displacements, [0, 4, 9]).max() < 0.4
