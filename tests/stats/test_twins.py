import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from scipy import stats
from scipy.optimize import minimize

import tractwise as tw
from helpers import field_along, seeds
from tractwise._numerics.harmonics.basis import sh_basis


def roster(pairs):
    """As many MZ as DZ pairs."""
    n = np.arange(2 * pairs)
    kinds = np.where(n < pairs, "MZ", "dz")
    return pd.DataFrame({"subject": [f"t{k}" for k in n], "pair": n // 2, "zygosity": kinds})


def draw(rng, pairs, places, a2, c2, noise=None):
    r = np.where(np.arange(pairs) < pairs / 2, a2 + c2, a2 / 2 + c2)[:, None, None]
    shared, own = ((noise or rng.standard_normal)((pairs, k, places)) for k in (1, 2))
    return (np.sqrt(r) * shared + np.sqrt(1 - r) * own).reshape(2 * pairs, places)


def fitted(values, people=None, **options):
    people = roster(len(values) // 2) if people is None else people
    maps = {f"t{k}": tw.Image(row[:, None, None], np.eye(4)) for k, row in enumerate(values)}
    return tw.stats.twins(maps, people, **options)


@pytest.mark.parametrize(
    ("a2", "c2", "model"), [(0.5, 0.3, "ACE"), (0.6, 0, "AE"), (0, 0.5, "CE"), (0, 0, "E")]
)
def test_the_shares_come_back_at_2000_pairs(a2, c2, model, rng):
    found = fitted(5 + 0.1 * draw(rng, 2000, 40, a2, c2)).table
    errors = (found[["a2", "c2", "e2"]] - [a2, c2, 1 - a2 - c2]).abs()
    assert errors.mean().max() < 0.05
    assert found[["r_mz", "falconer"]].mean().tolist() == pytest.approx((a2 + c2, a2), abs=0.04)
    assert found["model"].mode()[0] == model
    assert found["significant"].mean() == pytest.approx(float(a2 > 0), abs=0.05)


@given(seeds)
def test_the_fit_is_the_likelihoods_maximum_and_twin_order_plays_no_part(seed):
    rng = np.random.default_rng(seed)
    values = (
        draw(rng, 30, 1, *rng.uniform(0, 0.5, 2)) * rng.uniform(0.7, 1.4, 2).repeat(30)[:, None]
    )
    found = fitted(values).table.iloc[0]

    def misfit(paths):
        (a, c, e), total = paths**2, 0
        for pairs, shared in zip(values.reshape(2, 15, 2), (a + c, a / 2 + c), strict=True):
            between, within = pairs.sum(axis=1).var(ddof=1) / 2, (np.diff(pairs) ** 2).mean() / 2
            ratios = np.array([between / (a + c + e + shared), within / (a + c + e - shared)])
            total += (ratios - 1 - np.log(ratios)) @ (14, 15)
        return total

    best = minimize(misfit, (0.5, 0.5, 0.7), method="Nelder-Mead", options={"fatol": 1e-9})
    assert found["chi2_ace"] == pytest.approx(best.fun, abs=1e-4)
    assert found[["a2", "c2", "e2"]].min() >= 0
    turned = fitted(rng.permuted(values.reshape(30, 2), axis=1).reshape(60, 1)).table.iloc[0]
    assert turned.drop(["measure", "model"]).tolist() == pytest.approx(
        found.drop(["measure", "model"]).tolist(), abs=1e-6
    )


@pytest.mark.parametrize("permutations", [0, 199])
def test_each_test_rejects_a_true_null_at_the_nominal_rate(permutations, rng):
    people = roster(90).assign(iq=rng.normal(size=90).repeat(2) + rng.normal(size=180))
    for a2, c2, names in (
        (0, 0, ["p_mz", "p_dz", "p_value", "p_e", "p_slope"]),
        (0, 0.5, ["p_value", "p_ce", "p_slope"]),
        (0.6, 0, ["p_ae", "p_slope"]),
        (0.45, 0.35, ["p_ace"]),
    ):
        values = draw(rng, 90, 1500, a2, c2)
        found = fitted(values, people, predictor="iq", permutations=permutations).table
        assert (found[names] <= 0.05).mean().tolist() == pytest.approx(
            [0.05] * len(names), abs=0.02
        )


def test_permutations_hold_their_rate_on_heavy_tails_and_find_a_heritable_map(rng):
    values = draw(rng, 90, 1000, 0, 0, lambda shape: rng.laplace(size=shape))
    plain, permuted = (
        (fitted(values, permutations=n).table["p_e"] <= 0.05).mean() for n in (0, 199)
    )
    assert permuted < 0.085 < 0.15 < plain
    assert fitted(draw(rng, 90, 60, 0.5, 0), permutations=99).summary["p_map"]["value"] == 0.01
    nulls = pd.DataFrame(draw(rng, 16, 200 * 40, 0, 0.3).reshape(-1, 200)).add_prefix("m")
    nulls[["subject", "node"]] = [(f"t{k}", node) for k in range(32) for node in range(40)]
    wholes = tw.stats.twins(nulls, roster(16), permutations=39).summary["p_map"]
    assert (np.array([*wholes.values()]) <= 0.05).mean() < 0.08


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_regression_is_statsmodels_mixed_model_and_takes_empty_cells(rng):
    people = roster(60).assign(iq=rng.normal(100, 15, 120), age=rng.normal(size=60).repeat(2))
    values = draw(rng, 60, 3, 0.4, 0.3) + np.outer(people["iq"], (0, 0.02, 0.05))
    values[4:6, 2] = np.nan
    options = {"predictor": "iq", "covariates": ["age"], "mask": tw.Sphere((0, 0, 0), 9)}
    found = fitted(values, people, **options).table
    for ours, own in zip(found.itertuples(), values.T, strict=True):
        rows = people.assign(y=own).dropna()
        theirs = smf.mixedlm("y ~ iq + age", rows, groups="pair").fit()
        assert ours.slope == pytest.approx(theirs.params["iq"], abs=1e-5)
        assert ours.slope_se == pytest.approx(theirs.bse["iq"], rel=0.04)
    assert (found["p_slope_corrected"] < 0.05).tolist() == [False, True, True]


def test_the_divergence_of_odfs_by_hand():
    axes = np.random.default_rng(0).normal(size=(3, 3, 3, 3))
    terms = 0.2 * sh_basis(axes, 2)
    terms[..., 0] = np.arange(1, 28).reshape(3, 3, 3) ** 0.1
    field, points = tw.OdfField(terms, np.eye(4)), np.random.default_rng(1).normal(size=(40_000, 3))
    shares = field.amplitudes(points).reshape(27, -1).astype(float)
    shares /= shares.sum(axis=1, keepdims=True)
    wanted = stats.entropy(shares.mean(axis=0)) - stats.entropy(shares, axis=1).mean()
    assert tw.stats.odf_divergence(field).data[1, 1, 1] == pytest.approx(wanted, rel=0.02)
    alike = tw.OdfField(np.broadcast_to(terms[0, 0, 0], terms.shape), np.eye(4))
    assert tw.stats.odf_divergence(alike).data.max() < 1e-6


def test_the_command_takes_fits_and_names_a_wrong_pair(rng, cli):
    field, people = field_along(np.ones((3, 3, 2, 3))), roster(20)
    for k, row in enumerate(draw(rng, 20, 18, 0.9, 0)):
        data = field.data + 3e-5 * row.reshape(3, 3, 2, 1) * (1, 1, 1, 0, 0, 0)
        tw.save(tw.TensorField(data, field.affine), f"t{k}/tensor.nii.gz")
    tw.save(people[:-1], "twins.csv")
    words = ["study", "twins", "{subject}/tensor.nii.gz", "twins.csv", "-o", "out"]
    assert "without their twin: t38" in cli(*words, "--measures", "tanh_ga").err
    assert tw.load_image("out/r_mz.nii.gz").data.mean() == pytest.approx(0.9, abs=0.07)
    assert "needs ODFs" in cli(*words, "--force", "--measures", "jsd", code=2).err
    people.loc[0, "zygosity"] = "DZ"
    tw.save(people, "twins.csv", force=True)
    assert "t0, t1" in cli(*words, "--force", code=2).err


def test_few_pairs_in_unequal_groups_have_the_p_values_of_fishers_f(rng):
    values = draw(rng, 24, 1, 0.4, 0.2)
    found = fitted(values, roster(24).assign(zygosity=["MZ"] * 8 + ["DZ"] * 40)).table.iloc[0]
    logs = []
    for name, pairs in zip(("p_mz", "p_dz"), np.split(values.reshape(24, 2), [4]), strict=True):
        theirs, null = stats.f_oneway(*pairs), stats.f(len(pairs) - 1, len(pairs))
        assert found[name] == pytest.approx(theirs.pvalue, 1e-4)
        mean, square = (null.expect(lambda f, k=k: np.log(f) ** k) for k in (1, 2))
        logs.append((np.log(theirs.statistic) - mean, square - mean**2))
    (mz, dz), variances = np.transpose(logs)
    assert found["p_value"] == pytest.approx(
        stats.norm.sf(mz - dz, 0, variances.sum() ** 0.5), 1e-4
    )


def test_the_aic_charges_two_for_each_variance(rng):
    found = fitted(draw(rng, 30, 1, 0.4, 0.2)).table.iloc[0]
    for model in "e", "ae", "ce", "ace":  # against the four of the saturated model
        assert found[f"aic_{model}"] == pytest.approx(found[f"chi2_{model}"] + 2 * (len(model) - 4))


def test_a_predictor_that_twins_share_is_tested_on_the_pairs_means(rng):
    ages, values = rng.normal(size=10), draw(rng, 10, 1, 0, 0.9)
    found = fitted(values, roster(10).assign(age=ages.repeat(2)), predictor="age").table.iloc[0]
    theirs = stats.linregress(ages, values.reshape(10, 2).mean(axis=1))
    assert found[["slope", "slope_se", "p_slope"]].tolist() == pytest.approx(
        [theirs.slope, theirs.stderr, theirs.pvalue], 1e-4
    )
