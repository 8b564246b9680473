"""How many directions a scan needs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tractwise._runtime import papers
from tractwise._runtime.errors import GradientError, OptionError, check_count
from tractwise._runtime.findings import notice
from tractwise._runtime.messages import report_progress
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.regions import Region
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.models.odf.fit import fit_odfs
from tractwise.models.tensor.fit import fit_tensors
from tractwise.stats.analysis import Analysis

# With fewer directions, a map's error depends on the fibers' orientation (Jones 2004).
_MAPS = {"fa": 20, "md": 30, "ra": 20, "vr": 20}
# All subsets share the b0s, whose noise raises the variance by this factor at one per 8 directions.
_B0_VARIANCE_FACTOR = {"fa": 1.4, "md": 3.0, "ra": 1.4, "vr": 1.4}
_TOLERANCE = 0.1
_ENTROPY_VOXELS = 1000  # voxels, of high FA


@papers.cites(papers.ZHAN_2008, papers.LEOW_2008, papers.JONES_2004)
def protocol(
    scan: Scan,
    *,
    counts: Sequence[int] = (),
    shell: float | None = None,
    mask: Region | None = None,
    entropy: bool = False,
) -> Analysis:
    """Fit ever smaller uniform subsets of a scan's directions, with all b0s, and compare [1]_.

    Parameters
    ----------
    scan : Scan
        One with more directions than may be needed.
    counts : sequence of int, optional
        The numbers of directions to try; by default up to 16, from 6 to all.
    shell : float, optional
        The b-value to take them from, in s/mm²; by default the one nearest 1000.
    mask : Image or Sphere, optional
        Where to measure; by default white matter, taken as the 40% of voxels of highest FA.
    entropy : bool, optional
        Also report the entropy of the tensor distribution [2]_, in 1000 voxels of high FA.

    Returns
    -------
    Analysis
        Its table has, per number of ``directions`` and ``map`` (fa, md, ra, vr), the ``mean``;
        ``snr``, the mean over the SD across the mask; ``snr_share``, that as a fraction of the full
        fit's; and ``error``, the root mean square difference from that fit over its mean.
        ``summary["enough"]`` is the number to acquire for each map: the most of what brings its
        noise under 10% of its mean, what keeps its SNR within 10% of the full fit's, and what makes
        it independent of the fibers' orientation [3]_. It may exceed the scan's own.
        ``summary["snr"]`` has the SNR criterion alone, which is that of Zhan et al., and
        ``summary["close"]`` the number from which ``error`` stays under 10%. Neither is advice.
        ``details["subsets"]`` lists the volumes.
    """
    volumes, b0s = _shell(scan, shell), np.flatnonzero(scan.gradients.is_b0)
    for count in counts:
        check_count("A count of directions", count, 6)
    if max(counts, default=7) > len(volumes):
        raise OptionError(f"The shell has only {len(volumes)} volumes: too few for these subsets.")
    tried = sorted({*(counts or np.geomspace(6, len(volumes), 16).round()), len(volumes)})
    whole = scan.take(np.r_[b0s, volumes])
    full = fit_tensors(whole, mask=mask)
    if mask is None:  # in gray matter, noise raises the mean FA and so seems to raise its SNR
        is_white = full.fa.data >= np.quantile(full.fa.data[full.mask.data], 0.6)
        assert full.fit is not None
        rejected = full.fit.rejected
        white = Image(is_white & full.mask.data, scan.affine)
        full = fit_tensors(replace(whole, rejected=rejected), mask=white)
    assert full.fit is not None
    whole, inside = replace(whole, rejected=full.fit.rejected), full.mask.data
    entropy_mask = _anisotropic(full) if entropy else None
    rows, subsets, full_values = [], [], _values(whole, full, entropy_mask)
    for n, count in enumerate(map(int, tried), 1):
        chosen, energy = spread_subset(scan.gradients.directions[volumes], count)
        part = whole.take(np.r_[: len(b0s), len(b0s) + chosen])
        tensors = fit_tensors(part, mask=Image(inside, scan.affine))
        for name, values in _values(part, tensors, entropy_mask).items():
            snr, full_snr = (x.mean() / (x.std() + 1e-30) for x in (values, full_values[name]))
            error = np.sqrt(np.mean((values - full_values[name]) ** 2)) / full_values[name].mean()
            measures = {
                "mean": values.mean(),
                "snr": snr,
                "snr_share": snr / full_snr,
                "error": error,
            }
            rows.append({"directions": count, "map": name, **measures})
        listed = " ".join(map(str, volumes[chosen]))
        subsets.append({"directions": count, "energy": energy, "volumes": listed})
        report_progress("Fitting subsets", n / len(tried))
    table = pd.DataFrame(rows)
    needs = {name: _directions_needed(table[table["map"] == name], name) for name in _MAPS}
    summary: dict[str, Any] = {"directions": len(volumes)}
    summary |= {key: {name: need[key] for name, need in needs.items()} for key in needs["fa"]}
    return Analysis(table, summary, _summary_text(summary), {"subsets": pd.DataFrame(subsets)})


def _directions_needed(rows: pd.DataFrame, name: str) -> dict[str, int]:
    """Return the numbers of directions that one map needs, from its rows of the table."""
    counts, most = rows["directions"], rows["directions"].max()
    snr, close = (
        int(counts[gaps[::-1].abs().cummax()[::-1] <= _TOLERANCE].min())
        for gaps in (rows["snr_share"] - 1, rows["error"])
    )
    # The full fit is no truth: it shares the subset's noise. If n directions err by c / √n, they
    # differ from all N by c √(1/n - 1/N), which gives c. The fewest directions err more than that.
    fewer = rows[counts < most].tail(max(len(rows) // 2, 1))
    variance = (fewer["error"] ** 2 / (1 / fewer["directions"] - 1 / most)).median()
    for_noise = math.ceil(np.nan_to_num(variance) * _B0_VARIANCE_FACTOR[name] / _TOLERANCE**2)
    return {"enough": max(_MAPS[name], snr, close, for_noise), "snr": snr, "close": close}


def _summary_text(summary: dict[str, Any]) -> str:
    enough, acquired = summary["enough"], summary["directions"]
    lines = [
        f"For FA and MD, acquire at least {max(enough['fa'], enough['md'])} directions at this "
        f"b-value, voxel size and SNR, with a b0 for every 8. The scan has {acquired}.",
        "For noise under 10% in a voxel, however its fibers lie, each map needs:",
    ]
    for name, count in enough.items():
        lines.append(
            f"  {name.upper()}: {count}" + (", more than the scan has" if count > acquired else "")
        )
    lines.append(
        "This holds for tensors only: crossing fibers need 45 or more. Do not go by the SNR curve, "
        "which mostly shows the anatomy's contrast and so is flat from very few directions."
    )
    return "\n".join(lines)


def spread_subset(directions: Array, count: int) -> tuple[Array, float]:
    """Choose rows of least electrostatic energy, by exchanges; return them and the energy."""
    cosines = np.clip(directions @ directions.T, -1 + 1e-8, 1 - 1e-8)
    pair_energy = (2 - 2 * cosines) ** -0.5 + (2 + 2 * cosines) ** -0.5
    np.fill_diagonal(pair_energy, 0)
    rng, subsets = np.random.default_rng(0), []
    for _ in range(20):
        order = rng.permutation(len(pair_energy))
        chosen, others = order[:count], order[count:]
        while len(others):
            potentials = pair_energy[:, chosen].sum(axis=1)
            gains = (
                potentials[chosen, None] - potentials[others] + pair_energy[np.ix_(chosen, others)]
            )
            out, into = np.unravel_index(gains.argmax(), gains.shape)
            if gains[out, into] < 1e-7:
                break
            chosen[out], others[into] = others[into], chosen[out]
        subsets.append((np.sort(chosen), float(pair_energy[np.ix_(chosen, chosen)].sum() / 2)))
    return min(subsets, key=lambda subset: subset[1])


def _shell(scan: Scan, b: float | None) -> Array:
    shells = [
        shell for shell in scan.gradients.shells if not scan.gradients.is_b0[shell.volumes[0]]
    ]
    if not shells:
        raise GradientError(f"{scan.name} has no weighted volumes.")
    nearest = min(shells, key=lambda shell: abs(shell.b - (1000 if b is None else b)))
    if b is not None and abs(nearest.b - b) > 100:
        raise OptionError(f"There is no shell at b={b:g}. The scan has: {scan.gradients}.")
    if b is None and len(shells) > 1:
        notice(
            "Shell", f"The directions are those at b={nearest.b:.0f}. Choose others with `shell`."
        )
    return nearest.volumes


def _anisotropic(tensors: TensorField) -> Image:
    fa, sample = tensors.fa.data, np.zeros(tensors.grid.shape, bool)
    high = np.flatnonzero(tensors.mask.data & (fa >= np.quantile(fa[tensors.mask.data], 0.8)))
    sample.flat[high[:: -(-len(high) // _ENTROPY_VOXELS)]] = True
    return Image(sample, tensors.affine)


def _values(scan: Scan, tensors: TensorField, entropy_mask: Image | None) -> dict[str, Array]:
    values = {name: tensors.map(name).data[tensors.mask.data].astype(float) for name in _MAPS}
    if entropy_mask is not None:
        try:
            values["entropy"] = (
                fit_odfs(scan, model="tdf", mask=entropy_mask)
                .maps["entropy"]
                .data[entropy_mask.data]
            )
        except GradientError:  # too few directions for that model
            if scan.shape[3] > 40:
                raise
    return values
