"""Group comparison by a general linear model, with FDR or a permutation test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError, check_count, check_range
from tractwise._runtime.messages import listed
from tractwise._runtime.threads import blocks, in_order
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.regions import Region
from tractwise.io.tables.subjects import as_label, plain_name
from tractwise.stats.analysis import Analysis, fdr, shuffles
from tractwise.stats.observations import Data, Observations, observe, subject_ids
from tractwise.stats.roster import Roster, numbers

_GROUPS = ("group", "class", "diagnosis", "dx")
_CONTROLS = ("control", "controls", "ctrl", "ctl", "con", "hc", "nc", "cn", "healthy", "placebo")


@papers.cites(papers.DUDA_2008)
def compare(
    data: Data,
    subjects: pd.DataFrame,
    *,
    group: str | None = None,
    levels: Sequence[str] = (),
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    measures: Sequence[str] = (),
    mask: Region | None = None,
    labels: Image | None = None,
    permutations: int = 0,
    alpha: float = 0.05,
    seed: int = 0,
) -> Analysis:
    """Compare two groups at each node, region or voxel, by a linear model [1]_.

    Parameters
    ----------
    data : DataFrame, or mapping of str to Image
        A tidy table with the column ``subject``, any of ``bundle``, ``region`` and ``node``, and
        one per measure. Each test uses the subjects that have a value there, and a subject's
        sessions and runs are averaged. Or each subject's map, all in one space.
    subjects : DataFrame
        A row per subject. IDs match in any letter case, with or without ``sub-``.
    group : str, optional
        Its column of groups; by default ``group``, ``class`` or ``diagnosis``. For a column of
        more than two numbers, the effect is a slope.
    levels : (str, str), optional
        The effect is the first group minus the second. By default the second is the one named like
        controls, or else the first in sorted order.
    covariates : sequence of str, optional
        Columns to adjust for: numbers or categories. Ages may have units, as in ``040Y``.
    categorical : sequence of str, optional
        Those of the columns whose numbers are codes of categories, such as sites.
    measures : sequence of str, optional
        The columns of `data` to test; by default ``fa``, or without it all. For maps, their name.
    mask : Image or Sphere, optional
        The voxels to test; by default those that are not 0 in any map.
    labels : Image, optional
        Test each label's mean, in place of voxels.
    permutations : int, optional
        With 0, p-values are corrected for the false discovery rate (FDR) over all tests of a
        measure. With some thousands, for the family-wise error, by a max-t permutation test.
    seed : int, optional
        The random seed of the permutations.
    alpha : float, optional
        The level of significance, for two-sided tests.

    Returns
    -------
    Analysis
        Its table has ``n``, ``effect`` and its ``se`` in the measure's unit, ``t``, ``df``,
        ``p_value``, ``p_corrected``, ``significant``, and the groups' unadjusted ``mean``, ``sem``,
        ``reference_mean`` and ``reference_sem``. ``details["findings"]`` lists the significant runs
        of nodes or clusters of voxels.
    """
    check_count("permutations", permutations, 19 if permutations else 0)
    check_count("seed", seed, 0)
    check_range("alpha", alpha, 0, 1, above=True)
    roster = Roster.of(subjects, subject_ids(data))
    group = group or _default_group(roster)
    roster = roster.with_columns(
        [group, *covariates], [*categorical, group] if levels else categorical
    )
    roster, tested, sizes = _contrast(roster, group, levels)
    if len(tested) < roster.design([*covariates, group]).shape[1] + 2:
        raise DataError(f"{len(tested)} subjects are too few for this comparison.")
    kinds = roster.describe(covariates if sizes else [group, *covariates])
    observations = observe(
        data, list(roster.table.index), measures, mask, labels, [group, *covariates]
    )
    nuisance = roster.design(covariates)
    permuted = shuffles(len(tested), permutations, seed)
    # Permuting the regressor's residuals on the covariates keeps their effects in place.
    regressors = (tested - nuisance @ np.linalg.lstsq(nuisance, tested)[0])[permuted]
    parts = [
        _test(observations.values[:, family], regressors, nuisance)
        for family in observations.families
    ]
    results = pd.concat(parts, ignore_index=True)
    if results["t"].isna().all():
        raise DataError("Nothing can be tested: the values are missing, or all alike.")
    results["significant"] = results["p_corrected"] < alpha
    if sizes:
        for prefix, members in ("", tested == 1), ("reference_", tested == 0):
            values = pd.DataFrame(observations.values[members])
            results[f"{prefix}mean"], results[f"{prefix}sem"] = values.mean(), values.sem()
    table = pd.concat([observations.places, results], axis=1)
    summary = {
        "group": group,
        "levels": sizes,
        "subjects": len(tested),
        "covariates": list(covariates),
        **kinds,
        "correction": "permutation" if permutations else "fdr",
        "alpha": alpha,
        "tests": int(results["t"].count()),
        "significant": int(results["significant"].sum()),
        "left_out": roster.left_out,
    }
    findings = observations.findings(table)
    shown = results[["effect", "t", "p_value", "p_corrected", "significant"]]
    words = _summary_text(summary, findings, observations)
    return Analysis(table, summary, words, {"findings": findings}, observations.maps(shown))


def _default_group(roster: Roster) -> str:
    candidates = [heading for heading in roster.table if plain_name(heading) in _GROUPS]
    if len(candidates) != 1:
        raise OptionError(f"Give `group`, one of the columns: {listed(roster.table, 30)}.")
    return str(candidates[0])


def _contrast(
    roster: Roster, group: str, levels: Sequence[str]
) -> tuple[Roster, Array, dict[str, int]]:
    """Return the subjects, their regressor, and each group's size, with the reference last."""
    labels = roster.levels(group)
    known = {name.casefold(): name for name in sorted(set(labels), key=str.casefold, reverse=True)}
    if not levels and len(known) > 2 and roster.is_numeric(group):
        return roster, numbers(roster.table[group], labels.index), {}
    pair = [as_label(name).casefold() for name in levels]
    pair = pair or sorted(known, key=lambda name: plain_name(name) in _CONTROLS)
    if len(pair) != 2 or len(known.keys() & pair) != 2:
        raise OptionError(
            f"Two groups are needed, and {group} has: {listed(sorted(known.values()))}."
            + (" Choose with `levels` A,B." if len(known) > 1 else "")
        )
    names = [known[name] for name in pair]
    roster = roster.without(~labels.isin(names), "in neither group")
    labels = labels[roster.table.index]
    sizes = {name: int((labels == name).sum()) for name in names}
    if min(sizes.values()) < 2:
        raise DataError(f"Each group needs two subjects or more, but they have {sizes}.")
    return roster, (labels == names[0]).to_numpy(float), sizes


def _test(values: Array, regressors: Array, nuisance: Array) -> pd.DataFrame:
    """Test the first regressor in each column; the others give the null distribution of max |t|."""
    parts, max_t = [], np.zeros(len(regressors))
    size = max(2_000_000 // max(len(regressors) * nuisance.shape[1], nuisance.size), 1)
    for part, block_max_t in in_order(
        lambda block: _fit(values[:, block], regressors, nuisance), blocks(values.shape[1], size)
    ):
        parts.append(part)
        max_t = np.fmax(max_t, block_max_t)
    results = pd.concat(parts, ignore_index=True)
    results["p_value"] = 2 * special.stdtr(results["df"], -results["t"].abs())
    if len(regressors) == 1:
        return results.assign(p_corrected=fdr(results["p_value"].to_numpy()))
    ranks = np.searchsorted(np.sort(max_t), results["t"].abs() * (1 - 1e-9))
    return results.assign(p_corrected=np.where(results["t"].isna(), np.nan, 1 - ranks / len(max_t)))


def _fit(values: Array, regressors: Array, nuisance: Array) -> tuple[pd.DataFrame, Array]:
    """Fit each column on the subjects that it has. Columns that lack the same ones share work."""
    is_known = np.isfinite(values)
    codes = np.packbits(is_known, axis=0).T.copy().view(f"V{-(-len(values) // 8)}").ravel()
    _, firsts, patterns = np.unique(codes, return_index=True, return_inverse=True)
    present = is_known[:, firsts].T
    bases, singular_values, _ = np.linalg.svd(present[..., None] * nuisance, full_matrices=False)
    bases *= (singular_values > 1e-8)[:, None]
    regressor_ss = present @ regressors.T**2 - ((bases.mT @ regressors.T) ** 2).sum(axis=1)
    regressor_ss[regressor_ss < 1e-9 * regressors[0] @ regressors[0]] = np.nan
    df = (present.sum(axis=1) - (singular_values > 1e-8).sum(axis=1) - 1)[patterns]
    rows, bases = np.where(is_known, values, 0).T, bases[patterns]
    residuals = rows - np.matvec(bases, np.vecmat(rows, bases))
    total_ss, cross_products = np.vecdot(residuals, residuals), residuals @ regressors.T
    total_ss[(df < 2) | (total_ss <= 1e-20 * np.vecdot(rows, rows))] = np.nan
    explained = cross_products**2 / regressor_ss[patterns]
    variances = np.maximum(total_ss[:, None] - explained, 1e-14 * total_ss[:, None])
    t_squared = explained / variances * np.maximum(df, 1)[:, None]
    effect = cross_products[:, 0] / regressor_ss[patterns, 0]
    se = np.sqrt(variances[:, 0] / np.maximum(df, 1) / regressor_ss[patterns, 0])
    columns = {"n": is_known.sum(axis=0), "effect": effect, "se": se, "t": effect / se, "df": df}
    return pd.DataFrame(columns), np.sqrt(np.fmax.reduce(t_squared, axis=0))


def _summary_text(
    summary: dict[str, Any], findings: pd.DataFrame, observations: Observations
) -> str:
    sizes, group = summary["levels"], summary["group"]
    contrast = " against ".join(f"{name} ({count})" for name, count in sizes.items())
    contrast = contrast or f"The slope on {group}, in {summary['subjects']} subjects"
    adjusted = f", adjusted for {listed(summary['covariates'])}" if summary["covariates"] else ""
    rule = "FDR" if summary["correction"] == "fdr" else "family-wise p"
    lines = [
        f"{contrast}{adjusted}: {summary['significant']:,} of {summary['tests']:,} tests are "
        f"significant ({rule} < {summary['alpha']:g})."
    ]
    for row in findings.head(12).to_dict("records"):
        where = [row[key] for key in ("bundle", "region") if key in row]
        if "node" in row:
            where.append(f"nodes {row['first_node']} to {row['last_node']}")
        if observations.grid is not None:
            place = ",".join(f"{row[axis]:.0f}" for axis in "xyz")
            where.append(f"{row['size']} voxel{'s' if row['size'] > 1 else ''} at {place}")
        direction = "higher" if row["effect"] > 0 else "lower"
        direction += f" in {next(iter(sizes))}" if sizes else f" with more {group}"
        lines.append(
            f"  {', '.join([*where, str(row['measure'])])} is {direction}: {row['effect']:.3g}, "
            f"corrected p = {row['p_corrected']:.2g} at its strongest"
        )
    if len(findings) > 12:
        lines.append(f"  and {len(findings) - 12} more")
    return "\n".join(lines)
