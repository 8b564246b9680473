import json

import numpy as np
import pandas as pd
import pytest

import tractwise as tw
from helpers import everywhere, prolate, random_tensors, sample, scan_of


def energy(axes):
    first, second = (axes[k] for k in np.triu_indices(len(axes), 1))
    return sum((1 / np.linalg.norm(first + sign * second, axis=1)).sum() for sign in (1, -1))


def test_subsets_are_better_spread_than_random_ones_and_the_error_falls(rng, cli):
    cli("simulate", "scheme", 60, "-o", "scheme.b", "--b0-volumes", 4)
    rows = np.loadtxt("scheme.b")
    scan = scan_of(
        random_tensors(rng, (12, 12, 4)), gradients=tw.Gradients(rows[:, 3], rows[:, :3])
    )
    tw.save(tw.simulate.add_noise(scan, 50), "dwi.nii")
    tw.save(everywhere(scan), "mask.nii")
    words = ["dwi.nii", "-o", "out", "--mask", "mask.nii", "--counts", 6, 12, 20, 40, "--entropy"]
    enough = json.loads(cli("study", "protocol", *words, "--json").out)["enough"]
    subsets, table = (pd.read_csv(f"out/{name}.csv") for name in ("subsets", "results"))
    for count, own, volumes in subsets[:-1].to_numpy():
        assert own == pytest.approx(energy(rows[np.int_(volumes.split()), :3]), 1e-5)
        others = [energy(rng.permutation(rows[4:, :3])[:count]) for _ in range(300)]
        assert own < np.quantile(others, 0.01)
    for name, own in table.groupby("map"):
        assert (np.diff(own["error"]) < 0).all()
        assert own["error"].iloc[-1] == 0
        assert len(own) == (3 if name == "entropy" else 5)
        assert (own["snr_share"][own["directions"] >= enough.get(name, 60)] >= 0.9).all()
    fa = tw.fit_tensors(tw.load_scan("dwi.nii"), mask=everywhere(scan)).fa.data
    assert table.query("map == 'fa'")["snr"].iloc[-1] == pytest.approx(fa.mean() / fa.std(), 1e-4)


def test_six_directions_are_the_icosahedrons(cli):
    cli("simulate", "scheme", 6, "-o", "six.bvec", "--b", 700)
    axes = np.loadtxt("six.bvec").T[1:]
    assert np.abs(axes @ axes.T)[np.triu_indices(6, 1)] == pytest.approx(5**-0.5, abs=1e-4)
    assert np.loadtxt("six.bval").tolist() == [0, *[700] * 6]


@pytest.mark.parametrize("sigma", [60, 100])
def test_the_advised_number_gives_the_promised_error_in_a_new_scan(sigma, rng):
    tensors = prolate(rng.normal(size=(16, 16, 8, 3)), 1.3e-3, 0.5e-3)
    fa = 0.8 / np.sqrt(1.3**2 + 2 * 0.5**2)

    def scanned(count):
        gradients = tw.simulate.gradient_scheme(count, b0_volumes=count // 8)
        return tw.simulate.add_noise(scan_of(tensors, gradients=gradients), sigma, seed=count)

    def error(count):
        scan = scanned(count)
        found = tw.fit_tensors(scan, mask=everywhere(scan), reject_slices=False).fa.data
        return np.sqrt(np.mean((found - fa) ** 2)) / fa

    scan = scanned(40).with_rejected([])
    advised = tw.stats.protocol(scan, mask=everywhere(scan)).summary["enough"]["fa"]
    assert error(advised) < 0.11 < error(advised // 2)


def test_a_real_scan_is_never_told_that_six_directions_suffice():
    found = tw.stats.protocol(tw.load_scan(sample("brain_rescan/ortho.nii.gz")), counts=[6, 10, 14])
    assert found.summary["snr"]["fa"] == 6  # by the paper's measure
    assert min(found.summary["enough"].values()) >= 19  # the paper's least
    assert "acquire at least 30 directions" in str(found)
