"""Second-order tracking, and anatomical constraints."""

from dataclasses import replace

import numpy as np
import pytest

import tractwise as tw
from helpers import field_along, mrtrix, sample
from tractwise._numerics.harmonics.basis import sh_basis, smoothing_factors
from tractwise.core import DataError, OptionError
from tractwise.core.tissues import CORTEX, CSF, LESION, NUCLEI, WHITE

SHAPE = (40, 15, 15)
ALONG_X = np.tile([1.0, 0, 0], (*SHAPE, 1))


def fods(axes, inside=None):
    data = sh_basis(axes, 8) * smoothing_factors(8, 0.025, "heat")
    return tw.OdfField(data if inside is None else data * inside[..., None], np.eye(4))


def slab(*runs):
    """Tissues along x: each from its first voxel on."""
    data = np.zeros((*SHAPE, 5))
    for start, tissue in runs:
        data[start:] = 0 if tissue is None else np.eye(5)[tissue]
    return tw.Image(data, np.eye(4))


def ends_along_x(tissues, field=None, **options):
    tracker = tw.Tracker(
        field or field_along(ALONG_X), seeds=[(15.2, 7, 7)], act=tissues, **options
    )
    lines = tw.Tractogram.concatenate(tracker)
    reasons = sorted(name for name, count in tracker.record.stops.items() if count)
    return ([round(float(x), 1) for x in lines[0][[0, -1], 0]] if len(lines) else None), reasons


def test_arcs_follow_a_ring_that_straight_steps_drift_out_of():
    x, y, _ = np.indices((41, 41, 21)) - 20.0
    field = fods(np.stack([-y, x + 1e-9, 0 * x], axis=3))
    options = {"seeds": tw.Sphere((28, 20, 10), 0.1), "count": 400, "max_length": 40, "step": 1.5}

    def drift(method):
        tracts = tw.track(field, method=method, cone=45, max_angle=60, **options)
        first = tracts.points[tracts.offsets[:-1]]
        return np.hypot(*(first[:, :2] - 20).T).mean() - 8

    assert abs(drift("ifod2")) < 1 < 2 < drift("probabilistic")


def test_ifod2_spreads_as_mrtrix3s_does_and_alike_on_any_threads():
    field = fods(np.tile([1.0, 0, 0], (61, 41, 41, 1)))
    tw.save(field, "fod.mif")
    rules = "-seed_sphere 30,20,20,0.1 -select 500 -cutoff 0.1 -mask mask.mif -step 1"
    tw.save(field.mask, "mask.mif")
    mrtrix("tckgen", "fod.mif", "theirs.tck", *rules.split())
    fraction = 0.1 / field.amplitudes([(1, 0, 0)]).max()
    options = {
        "seeds": tw.Sphere((30, 20, 20), 0.1),
        "count": 500,
        "min_amplitude": fraction,
        "step": 1,
    }
    ours, sharper = (tw.track(field, method="ifod2", power=n, **options) for n in (1, 4))

    def spread(tracts):
        return (tracts.points[np.abs(np.abs(tracts.points[:, 0] - 30) - 20) < 1, 1:] - 20).std()

    assert spread(ours) == pytest.approx(spread(tw.load_tractogram("theirs.tck")), rel=0.1)
    assert spread(sharper) < 0.85 * spread(ours)
    tw.set_threads(1)
    assert np.array_equal(tw.track(field, method="ifod2", **options).points, ours.points)


@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
def test_ifod2_does_not_depend_on_the_fods_unit(unit):
    field = fods(ALONG_X)
    options = {"method": "ifod2", "power": 8, "seeds": tw.Sphere((20, 7, 7), 1), "count": 50}
    plain = tw.track(field, **options)
    scaled = tw.track(tw.OdfField(unit * field.data, field.affine), **options)
    assert np.median(plain.lengths) > 35
    assert np.allclose(scaled.points, plain.points, atol=1e-4)


@pytest.mark.parametrize(
    ("beyond", "last", "reasons"),
    [
        ([(30, CORTEX)], 29.7, ["gray_matter"]),
        ([(30, CSF)], None, []),
        ([(30, None)], 29.2, ["gray_matter", "mask"]),
        ([(25, NUCLEI), (30, WHITE), (35, CORTEX)], 29.2, ["gray_matter", "in_nucleus"]),
        ([(25, LESION), (30, WHITE), (35, CORTEX)], 34.7, ["gray_matter"]),
    ],
)
def test_each_tissue_ends_a_streamline_by_its_rule(beyond, last, reasons):
    ends = last and [4.2, last]
    assert ends_along_x(slab((0, CORTEX), (5, WHITE), *beyond)) == (ends, reasons)


def test_an_end_in_white_matter_is_rejected_but_not_in_a_lesion():
    bent = ALONG_X.copy()
    bent[25:] = 0, 1, 0
    field = field_along(bent)
    assert len(tw.track(field, seeds=[(15.2, 7, 7)], max_angle=20)) == 1
    sound = slab((0, CORTEX), (5, WHITE), (35, CORTEX))
    assert ends_along_x(sound, field, max_angle=20)[0] is None
    assert ends_along_x(slab((0, CORTEX), (5, WHITE), (22, LESION)), field, max_angle=20)[0]
    assert ends_along_x(sound, max_length=20)[0] is None


def test_backtracking_and_seeds_at_the_interface_in_a_tube_within_csf():
    tissues = slab((0, CORTEX), (5, WHITE), (35, CORTEX))
    tube = np.hypot(*(np.indices(SHAPE)[1:] - 7)) < 2.5
    tissues.data[~tube] = np.eye(5)[CSF]
    options = {"method": "ifod2", "act": tissues, "seeds_per_voxel": 4, "seed_interface": True}
    trackers = [tw.Tracker(fods(ALONG_X), backtrack=on, **options) for on in (True, False)]
    with_it, without = map(tw.Tractogram.concatenate, trackers)
    assert len(with_it) > 0.8 * trackers[0].record.seeds > 1.5 * len(without) > 0
    assert np.abs(np.abs(with_it.streamline_data["seed"][:, 0] - 19.5) - 14.5).max() <= 0.5
    ends = with_it.points[np.r_[with_it.offsets[:-1], with_it.offsets[1:] - 1]]
    assert (np.abs(ends[:, 0] - 19.5) >= 15 - 1e-4).all()
    assert tissues.sample(with_it.points)[:, CSF].max() <= 0.5 + 1e-4
    assert np.linalg.norm(np.diff(with_it[0], axis=0), axis=1) == pytest.approx(0.5, abs=0.02)
    assert trackers[0].record.stops["gray_matter"] == 2 * len(with_it)


def test_mrtrix3s_five_tissue_image_keeps_streamlines_between_its_parcels(cli):
    fod, tissues, parcels = (
        sample(f"phantoms/sift/{name}.mif") for name in ("fods", "5tt", "parc")
    )
    line = ["track", fod, "-o", "t.tck", "--method", "ifod2", "--count", 300, "--min-length", 4]
    cli(*line, "--act", tissues)
    table = tw.stats.connectome(tw.load_tractogram("t.tck"), tw.load_image(parcels))
    assert table.loc[1, 2] + table.loc[3, 4] == 300


def test_tissues_out_of_register_draw_a_warning_and_bad_ones_are_refused(brain_tensors, caplog):
    white = np.clip(5 * brain_tensors.fa.data - 0.7, 0, 1)
    data = np.stack([0 * white, brain_tensors.mask.data - white, white], axis=3)
    tissues = tw.Image(data, brain_tensors.affine)
    tw.Tracker(brain_tensors, act=tissues)
    assert not caplog.text
    tw.Tracker(brain_tensors, act=replace(tissues, data=np.roll(data, 3, axis=1)))
    assert "does not lie where FA is high" in caplog.text
    far = np.eye(4) + 500 * np.eye(4, k=3)
    for bad, words in (
        (tw.Image(data, far), "another space"),
        (replace(tissues, data=255 * data), "sum to 1"),
        (brain_tensors.fa, "5 volumes"),
    ):
        with pytest.raises(DataError, match=words):
            tw.Tracker(brain_tensors, act=bad)
    for options, words in (
        ({"act": "fit"}, "model='msmt'"),
        ({"seed_interface": True}, "needs `act`"),
    ):
        with pytest.raises(OptionError, match=words):
            tw.Tracker(brain_tensors, **options)
