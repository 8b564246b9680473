"""Heritability from twins, per node, region or voxel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError, check_count, check_range
from tractwise._runtime.messages import listed, report_progress
from tractwise._runtime.threads import blocks, in_order
from tractwise._runtime.types import Array, Bools
from tractwise.core.image import Image
from tractwise.core.regions import Region
from tractwise.io.tables.subjects import plain_name
from tractwise.stats._ace import DEGREES, LOADINGS, MODELS, fit_models
from tractwise.stats._pair_regression import regress_pairs, sums_and_differences
from tractwise.stats.analysis import Analysis, fdr, shuffles
from tractwise.stats.observations import Data, observe, subject_ids
from tractwise.stats.roster import Roster, numbers

_IS_MZ = {
    **dict.fromkeys(("mz", "mzf", "mzm", "monozygotic", "identical"), True),
    **dict.fromkeys(("dz", "dzf", "dzm", "dzos", "dos", "dizygotic", "fraternal"), False),
}
_MIN_PAIRS = 4  # pairs of each kind


@papers.cites(papers.LEE_2008, papers.CHIANG_2008)
def twins(
    data: Data,
    subjects: pd.DataFrame,
    *,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    predictor: str | None = None,
    measures: Sequence[str] = (),
    mask: Region | None = None,
    labels: Image | None = None,
    permutations: int = 0,
    alpha: float = 0.05,
    seed: int = 0,
) -> Analysis:
    """Estimate how much of a measure's variance is heritable, per node or voxel [1]_ [2]_.

    Parameters
    ----------
    data, measures, mask, labels, categorical, alpha, seed
        As for `compare`.
    subjects : DataFrame
        A row per twin, with the columns ``pair`` and ``zygosity`` (MZ or DZ). Which twin comes
        first plays no part.
    covariates : sequence of str, optional
        Columns to regress out first, such as age.
    predictor : str, optional
        A column of numbers to regress the measure on, with a random effect for each pair.
    permutations : int, optional
        Take the p-values of heritability and of the models' fit from this many permutations, and
        add one for the whole map. By default they assume normal data.

    Returns
    -------
    Analysis
        Its table has the intraclass correlations ``r_mz`` and ``r_dz`` with ``p_mz`` and ``p_dz``;
        ``falconer``, twice their difference, with ``p_value``, the FDR's ``p_corrected`` and
        ``significant``; the variance fractions ``a2``, ``c2`` and ``e2`` of the ACE model;
        ``chi2_``, ``aic_`` and ``p_`` of ``e``, ``ae``, ``ce`` and ``ace``, where a low p rejects
        the model; and the ``model`` of least AIC with its own ``best_a2`` and ``best_c2``. A
        `predictor` adds ``slope``, ``slope_se``, ``p_slope`` and ``p_slope_corrected``.
    """
    check_count("permutations", permutations, 0)
    check_count("seed", seed, 0)
    check_range("alpha", alpha, 0, 1, above=True)
    names = ["pair", "zygosity", *covariates, *filter(None, [predictor])]
    roster = Roster.of(subjects, subject_ids(data)).with_columns(names, ["pair", *categorical])
    if predictor in roster.categorical:
        raise OptionError(
            f"The `predictor` must be numbers, so {predictor} cannot be `categorical`."
        )
    roster, is_mz = _paired(roster)
    observations = observe(data, list(roster.table.index), measures, mask, labels, names)
    roster.design(names[2:])
    kinds = roster.describe(names[2:])
    nuisance = roster.design(covariates)
    orders = shuffles(len(is_mz), permutations, seed)
    swaps = np.random.default_rng([seed, 1]).random(orders[1:].shape) < 0.5

    def analyze(block: Array) -> tuple[pd.DataFrame, Array]:
        values = observations.values[:, block]
        with np.errstate(all="ignore"):
            sums_diffs = sums_and_differences(
                _residuals(values, nuisance).reshape(len(is_mz), 2, -1)
            )
            results, counts = _heritability(sums_diffs, is_mz, orders, swaps, alpha)
        if predictor:
            design = np.c_[nuisance, numbers(roster.table[predictor], roster.table.index)]
            results |= regress_pairs(*(x.reshape(len(is_mz), 2, -1) for x in (values, design)))
        return pd.DataFrame(results), counts

    parts, p_map = [], {}
    for family in observations.families:
        columns = [family[b] for b in blocks(len(family), max(200_000 // (permutations + 50), 1))]
        tables, counts = [], np.zeros(len(orders))
        for part, block_counts in in_order(analyze, columns):
            tables.append(part)
            counts += block_counts
            report_progress("Fitting twins", len(tables) / len(columns))
        part = pd.concat(tables, ignore_index=True)
        part.insert(list(part).index("p_value") + 1, "p_corrected", fdr(part["p_value"].to_numpy()))
        if predictor:
            part["p_slope_corrected"] = fdr(part["p_slope"].to_numpy())
        parts.append(part.assign(significant=part["p_corrected"] < alpha))
        if permutations:
            p_map[observations.places["measure"][family[0]]] = float((counts >= counts[0]).mean())
    results = pd.concat(parts, ignore_index=True)
    if results["a2"].isna().all():
        raise DataError("Nothing can be fitted: the values are missing, or alike within all pairs.")
    summary = {
        "mz_pairs": int(is_mz.sum()),
        "dz_pairs": int((~is_mz).sum()),
        "tests": int(results["a2"].count()),
        "significant": int(results["significant"].sum()),
        **{name: float(results[name].mean()) for name in ("r_mz", "r_dz", "a2", "c2", "e2")},
        "models": {name.upper(): int((results["model"] == name.upper()).sum()) for name in MODELS},
        "p_map": p_map,
        "alpha": alpha,
        **kinds,
        "predictor": predictor,
        "slopes": int((results["p_slope_corrected"] < alpha).sum()) if predictor else None,
        "left_out": roster.left_out,
    }
    codes = results["model"].map({name.upper(): n for n, name in enumerate(MODELS, 1)})
    maps = observations.maps(results.drop(columns=["mz_pairs", "dz_pairs"]).assign(model=codes))
    return Analysis(
        pd.concat([observations.places, results], axis=1),
        summary,
        _summary_text(summary),
        maps=maps,
    )


def _paired(roster: Roster) -> tuple[Roster, Bools]:
    """Put each twin next to the other, and tell which pairs are monozygotic."""
    zygosity = roster.table["zygosity"].map(plain_name).map(_IS_MZ)
    if zygosity.isna().any():
        subject = zygosity.index[zygosity.isna()][0]
        raise DataError(
            f"The zygosity of {subject} is {roster.table['zygosity'][subject]!r}, not MZ or DZ."
        )
    pairs = roster.levels("pair")
    for name, members in zygosity.groupby(pairs):
        if len(members) > 2 or members.nunique() > 1:
            raise DataError(
                f"The pair {name} must be two of one zygosity, but is: {listed(members.index)}."
            )
    roster = roster.without(~pairs.duplicated(keep=False), "without their twin")
    order = pairs[roster.table.index].str.casefold().sort_values(kind="stable").index
    is_mz = zygosity[order].to_numpy(bool)[::2]
    if min(is_mz.sum(), (~is_mz).sum()) < _MIN_PAIRS:
        raise DataError(
            f"{_MIN_PAIRS} pairs of each kind are the least, but there are {is_mz.sum()} MZ and "
            f"{(~is_mz).sum()} DZ."
        )
    return replace(roster, table=roster.table.loc[order]), is_mz


def _residuals(values: Array, design: Array) -> Array:
    is_known, terms = np.isfinite(values), design.shape[1]
    grams = is_known.T @ (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    moments = (np.where(is_known, values, 0).T @ design)[..., None]
    betas = np.linalg.solve(grams.reshape(-1, terms, terms) + 1e-10 * np.eye(terms), moments)
    return values - design @ betas[..., 0].T


def _mean_squares(sums_diffs: Array, is_mz: Bools) -> tuple[Array, Array]:
    """Return mean squares and degrees of freedom, (labelings, tests, 4), for rows of labels."""
    is_known = np.isfinite(sums_diffs[0])
    sums, differences = np.where(is_known, sums_diffs, 0)
    squares, df = [], []
    for members in is_mz * 1.0, 1.0 - is_mz:
        count = members @ is_known
        count[count < _MIN_PAIRS] = np.nan
        squares += [members @ sums**2 - (members @ sums) ** 2 / count, members @ differences**2]
        df += [count - 1, count]
    return np.stack(squares, axis=2) / np.stack(df, axis=2), np.stack(df, axis=2)


def _heritability(
    sums_diffs: Array, is_mz: Bools, orders: Array, swaps: Bools, alpha: float
) -> tuple[dict[str, Any], Array]:
    """Return the table's columns, and each labeling's count of places over their threshold."""
    squares, df = _mean_squares(sums_diffs, is_mz[orders])
    squares[~(squares.min(axis=2) > 1e-20 * squares.max(axis=2))] = np.nan
    ratios = squares[..., ::2] / squares[..., 1::2]
    bias = (special.digamma(df[0] / 2) - np.log(df[0] / 2)) @ (1, -1, -1, 1)
    z = (np.log(ratios) @ (1, -1) - bias) / np.sqrt(special.polygamma(1, df[0] / 2).sum(axis=1))
    squares, df, ratios, is_valid = squares[0], df[0], ratios[0], np.isfinite(z[0])
    r, p_r = (ratios - 1) / (ratios + 1), special.fdtrc(df[:, ::2], df[:, 1::2], ratios)
    variances, chi2 = fit_models(squares, df)
    variances[~is_valid], chi2[~is_valid] = np.nan, np.nan
    p_value = special.ndtr(-z[0])
    p_fit = special.chdtrc(DEGREES, chi2)
    counts = np.zeros(len(z))
    if len(orders) > 1:
        p_value = np.where(is_valid, (z >= z[0] - 1e-9).mean(axis=0), np.nan)
        counts = (z > np.quantile(np.nan_to_num(z), 1 - alpha, axis=0)).sum(axis=1)
        p_fit = _bollen_stine(sums_diffs, is_mz, orders[1:], swaps, variances, chi2)
    fractions, aic = variances / variances.sum(axis=2, keepdims=True), chi2 - 2 * DEGREES
    best = np.nan_to_num(aic).argmin(axis=1)
    columns = {
        "mz_pairs": np.isfinite(sums_diffs[0, is_mz]).sum(axis=0),
        "dz_pairs": np.isfinite(sums_diffs[0, ~is_mz]).sum(axis=0),
        **dict(zip(("r_mz", "r_dz", "p_mz", "p_dz"), (*r.T, *p_r.T), strict=True)),
        "falconer": 2 * (r[:, 0] - r[:, 1]),
        "p_value": p_value,
        **dict(zip(("a2", "c2", "e2"), fractions[:, 3].T, strict=True)),
        "model": np.where(is_valid, np.char.upper(MODELS)[best], ""),
        **dict(
            zip(("best_a2", "best_c2"), fractions[np.arange(len(best)), best, :2].T, strict=True)
        ),
    }
    for name, values in ("chi2", chi2), ("aic", aic), ("p", p_fit):
        columns |= {f"{name}_{model}": values[:, n] for n, model in enumerate(MODELS)}
    return columns, counts


def _bollen_stine(
    sums_diffs: Array, is_mz: Bools, orders: Array, swaps: Bools, variances: Array, chi2: Array
) -> Array:
    """Test each model's fit (Bollen-Stine): whiten the pairs, permute, recolor, and refit.

    Shuffling MZ and DZ alone would never vary how alike twins are overall, which is what the
    simpler models get wrong. So a pair's whitened sum and difference also change places. Whitening
    is by the model: by the sample's covariance, small samples reject too often.
    """
    is_known, squares = np.isfinite(sums_diffs[0]), np.empty_like(sums_diffs)
    for members in is_mz, ~is_mz:
        part, count = (
            np.where(is_known[members], sums_diffs[:, members], 0),
            is_known[members].sum(axis=0),
        )
        centered = (part[0] - part[0].sum(axis=0) / count) * is_known[members]
        squares[:, members] = centered**2 * count / (count - 1), part[1] ** 2
    permuted = [(members & ~swaps, members & swaps) for members in (is_mz[orders], ~is_mz[orders])]
    counts = np.stack([(kept | swapped) * 1.0 @ is_known for kept, swapped in permuted], axis=2)
    counts, p_values = counts.repeat(2, axis=2), []
    df = (counts - (1, 0, 1, 0)).reshape(-1, 4)
    for model in range(len(MODELS)):
        expected = variances[:, model] @ LOADINGS.T
        white = squares / expected.T[np.array([[2], [3]]) - 2 * is_mz]
        sums = [
            kept @ white[k] + swapped @ white[1 - k] for kept, swapped in permuted for k in (0, 1)
        ]
        colored = (np.stack(sums, axis=2) / counts * expected).reshape(-1, 4)
        null = fit_models(colored, df)[1][:, model].reshape(len(orders), -1)
        p_values.append(((null >= chi2[:, model]).sum(axis=0) + 1) / (len(orders) + 1))
    return np.where(np.isnan(chi2), np.nan, np.transpose(p_values))


def _summary_text(summary: dict[str, Any]) -> str:
    lines = [
        f"{summary['mz_pairs']} MZ and {summary['dz_pairs']} DZ pairs. MZ twins are more alike in "
        f"{summary['significant']:,} of {summary['tests']:,} tests (FDR < {summary['alpha']:g}).",
        f"On average r is {summary['r_mz']:.2f} for MZ and {summary['r_dz']:.2f} for DZ; "
        f"genes explain {summary['a2']:.0%}, common environment {summary['c2']:.0%}, "
        f"and the rest {summary['e2']:.0%}.",
        "The best model is "
        + ", ".join(f"{k} in {n:,}" for k, n in summary["models"].items())
        + ".",
        *(f"For {name} as a whole, p = {p:.2g}." for name, p in summary["p_map"].items()),
    ]
    if summary["predictor"]:
        lines.append(
            f"The slope on {summary['predictor']} is significant in {summary['slopes']:,}."
        )
    return "\n".join(lines)
