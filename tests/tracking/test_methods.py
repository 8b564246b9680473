from dataclasses import replace

import numpy as np
import pytest

import tractwise as tw
from helpers import angles, field_along, prolate, six
from tractwise._numerics.interpolation.methods import INTERPOLATORS
from tractwise.core import OptionError
from tractwise.simulate import add_noise, phantom
from tractwise.tracking.directions._bayesian import tensor_noise


@pytest.mark.parametrize("snr", [30, 20])
@pytest.mark.parametrize(("bundle", "y"), [("straight", -14), ("curved", 8 + 8 / 9)])
def test_bayesian_fibers_cross_the_gap_and_stop_at_the_true_end(snr, bundle, y):
    made = phantom("gap", snr=snr)
    field = tw.fit_tensors(made.scan, mask=made.mask)
    seeds = [(-12, y + a, b) for a in np.linspace(-3, 3, 7) for b in np.linspace(-3, 3, 7)]
    euler, tracts = (
        tw.track(field, seeds=seeds, integrator="euler"),
        tw.track(field, seeds=seeds, method="bayesian"),
    )
    assert sum(line[:, 0].max() > 12 for line in euler) < 0.1 * 49
    assert sum(line[:, 0].max() > 12 for line in tracts) >= 0.95 * 49
    # The phantom is its own mirror image, so a fiber should come to its seed's.
    arrivals = np.array([line[np.abs(line[:, 0] - 12).argmin()] for line in tracts])
    assert np.linalg.norm((arrivals - seeds)[:, 1:], axis=1).mean() / 2 < 0.3
    assert np.abs(tracts.points[:, 0]).max() < 36 + 3


def test_bayesian_streamlines_of_a_real_brain_move_less_with_noise(brain, brain_tensors, rng):
    noisy = tw.fit_tensors(add_noise(brain, 8000), mask=brain_tensors.mask)
    white = brain.grid.to_world(np.argwhere(brain_tensors.fa.data > 0.4))
    seeds = white[rng.choice(len(white), 1000, replace=False)]

    def moved(**options):
        a, b = (tw.track(f, seeds=seeds, min_length=0, **options) for f in (brain_tensors, noisy))
        shapes = [
            {seed.tobytes(): n for n, seed in enumerate(t.streamline_data["seed"])} for t in (a, b)
        ]
        rows = np.array([(n, shapes[1][key]) for key, n in shapes[0].items() if key in shapes[1]])
        return np.median(
            tw.CosineSeries.fit(a[rows[:, 0]]).distances(tw.CosineSeries.fit(b[rows[:, 1]]))
        )

    assert moved(method="bayesian") < moved(integrator="euler")


def test_the_tensors_noise_is_measured_from_the_field():
    clean = phantom("straight").scan
    flat = replace(clean, data=np.broadcast_to(clean.data[20, 7, 7], clean.shape))
    field = tw.fit_tensors(add_noise(flat, 30))
    np.testing.assert_allclose(
        np.diag(tensor_noise(field)), field.data.var(axis=(0, 1, 2)), rtol=0.25
    )


@pytest.mark.parametrize(("f", "g"), [(0, 1), (0.3, 0.6), (1, 0), (0, 0)])
def test_a_tend_step_by_hand(f, g):
    directions = np.tile([1.0, 0, 0], (9, 9, 1, 1))
    directions[5:] = v1 = np.array([0.8, 0.6, 0])
    options = {
        "step": 1,
        "interpolation": "nearest",
        "v1_weight": f,
        "deflection": g,
        "min_length": 0,
    }
    line = tw.track(field_along(directions), method="tend", seeds=[(3, 2, 0)], **options)[0]
    deflected = prolate(v1) @ (1, 0, 0)
    expected = f * v1 + (1 - f) * (
        (1 - g) * np.array([1, 0, 0]) + g * deflected / np.linalg.norm(deflected)
    )
    assert line[5] == pytest.approx((5, 2, 0), abs=1e-5)
    assert angles(line[6] - line[5], expected) < 0.01


def test_a_guide_leads_through_a_stronger_crossing_but_only_where_v1_strays():
    tensors = np.tile(prolate((1, 0.1, 0)), (40, 30, 3, 1, 1))
    tensors[18:22] = prolate((0, 1, 0))
    field = tw.TensorField(six(tensors), np.eye(4))
    guide = tw.Tractogram.from_streamlines([[(0, 5, 1), (39, 5, 1)]])
    seeds = [(5, 5, 1), (5, 25, 1)]
    near, far = tw.track(field, method="guided", guide=guide, seeds=seeds)
    assert (near[:, 0].max(), far[:, 0].max()) == pytest.approx((39.3, 17.5), abs=0.6)
    moves = np.diff(near, axis=0)
    assert angles(moves[near[:-1, 0] < 16], (1, 0.1, 0)).max() < 0.01
    assert angles(moves[np.abs(near[:-1, 0] - 19.5) < 1], (1, 0, 0)).max() < 0.01
    with pytest.raises(OptionError, match="needs a guide"):
        tw.track(field, method="guided")


def test_run_takes_a_guide(cli, ring, ring_file):
    tw.save(ring.centerlines, "guide.tck")
    cli(
        "run",
        ring_file,
        "-o",
        "out",
        "--method",
        "guided",
        "--guide",
        "guide.tck",
        "--guide-angle",
        0,
        "--max-length",
        40,
        "--no-report",
    )
    radii = [np.hypot(*line[:, :2].T) for line in tw.load_tractogram("out/tracts.tck")[::20]]
    assert np.median([np.ptp(r) for r in radii]) < 0.1


@pytest.mark.parametrize(
    "kernel", [name for name in INTERPOLATORS if name not in ("nearest", "sigmoid-printed")]
)
def test_each_smooth_kernel_follows_a_circle(kernel):
    x, y, _ = np.indices((41, 41, 3)) - 20.0
    field = field_along(np.stack([-y, x, 0 * x], axis=-1))
    line = tw.track(
        field, seeds=[(30, 20, 1)], interpolation=kernel, integrator="rk4", max_length=63
    )[0]
    assert len(line) == 127
    assert np.abs(np.linalg.norm(line - (20, 20, 1), axis=1) - 10).max() < 0.05
